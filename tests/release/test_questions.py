"""What a release answers afterwards: estimate, explain, diff and verify."""

import io
import json
import shutil

import pandas as pd
import pytest

import hotdeck
from commands import write_survey
from hotdeck.diff import _flat
from surveys import clustered, clustered_spec, table

SPEC = {
    "edits": [{"name": "plausible", "rule": "pay < 6", "on_fail": "blank"}],
    "imputation": clustered_spec("random")["imputation"],
}


def corrected():
    data = clustered()
    return data.assign(pay=data["pay"].mask(data["id"] < 100, 2 * data["pay"]))


@pytest.fixture(scope="module")
def published(flows, tmp_path_factory):
    """Its input is that of the second release."""
    folder = tmp_path_factory.mktemp("published")
    for data, spec in ((clustered(), {}), (corrected(), {"seed": 5})):
        write_survey(folder, data.iloc[::-1].assign(town=[f"t{n % 2}" for n in data["area"]]), **SPEC, **spec)
        flows.launch_wave(folder / "survey.yaml", "main", folder / "out", None)
    return folder


@pytest.fixture
def wave(published):
    return published / "out/survey/main"


@pytest.mark.parametrize(
    "question",
    [
        table("mean", "pay", by=["town"]),
        table("percent", "works", where="area > 3", method=["split", "rao-shao"]),
        table("quantile", "pay", q=[0.25, 0.5]),
        table("regression", "ln(pay)", predictors=["area"]),
    ],
    ids=lambda question: question["name"],
)
def test_a_new_question_gets_what_the_pipeline_would_have_given(published, wave, question):
    spec = clustered_spec() | SPEC | {"input": {"path": published / "main.csv", "id": "id"}, "seed": 5}
    expected = hotdeck.run(hotdeck.load_spec(spec | {"tables": [question]})).estimates
    answer = hotdeck.open_release(wave).estimate(**question)
    pd.testing.assert_frame_equal(answer, expected, check_exact=True)
    assert (answer["se"] != answer["se_naive"]).any()


def test_the_command_answers_as_csv(wave, hotdeck_command):
    status, output, _ = hotdeck_command("estimate", wave / "r001", "total", "pay", "--by", "group")
    expected = hotdeck.open_release(wave / "r001").estimate("total", "pay", by="group")
    assert status == 0 and pd.read_csv(io.StringIO(output))["se"].tolist() == pytest.approx(
        expected["se"].tolist()
    )
    status, _, errors = hotdeck_command("estimate", wave, "mean", "pey")
    assert status == 2 and "pay" in errors


def test_explain_names_the_edit_the_cell_and_the_donor(wave, hotdeck_command):
    donors = hotdeck.open_release(wave).donors
    row = donors[donors["reason"] == "edit plausible"].iloc[0]
    status, output, _ = hotdeck_command("explain", wave / "latest", row["id"])
    [line] = (each for each in output.splitlines() if each.split()[:1] == ["pay"])
    assert status == 0 and "blanked: edit plausible" in line and row["cell"] in line
    assert line.split()[-2:] == [str(row["level"]), row["donor_id"]]
    assert float(line.split()[1]) == pytest.approx(corrected()["pay"][int(row["id"])])
    assert "no record with the id" in hotdeck_command("explain", wave, "nobody")[2]


def test_diff(wave, hotdeck_command):
    status, output, _ = hotdeck_command("diff", wave / "r001", wave / "r002")
    before, after = (hotdeck.open_release(wave / name) for name in ("r001", "r002"))
    old, new = (each.estimates.set_index("table").loc["pay"] for each in (before, after))
    assert status == 0 and output.startswith(
        "Changed: 1 input, 1 setting, the imputed values of 2 items, and 3 of 3"
    )
    lines = [line.split() for line in output.splitlines()]
    assert ["seed", "(absent)", "5"] in lines
    assert [line[-1] for line in lines if line[:2] == ["pay", "all"]] == [
        f"{(new['estimate'] - old['estimate']) / old['se']:.2f}"
    ]
    changed = (before.completed["works"] != after.completed["works"]).sum()
    assert ["works", "0", "0", str(changed)] in [line[:4] for line in lines]
    assert "0 inputs, 0 settings" in hotdeck_command("diff", wave, wave)[1]


def test_diff_takes_a_list_of_words_and_mappings_as_one_setting():
    steps = [{"collapse": [{"age": "band"}, "sex"]}]
    assert dict(_flat(steps, "steps")) == {"steps[0].collapse": '[{"age": "band"}, "sex"]'}


def test_verify_reproduces_a_release_from_its_own_inputs_only(published, wave, hotdeck_command):
    status, output, _ = hotdeck_command("verify", wave / "r002", "--inputs", published)
    assert status == 0 and "A new run gives the same" in output
    status, output, errors = hotdeck_command("verify", wave / "r001", "--inputs", published)
    assert status == 2 and "main.csv" in output and "is not reproduced" in errors


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda release: (release / "estimates.parquet").write_text("1"), "estimates.parquet has changed"),
        (lambda release: (release / "microdata/donors.parquet").unlink(), "donors.parquet cannot be read"),
        (lambda release: (release / "manifest.json").write_text("{"), "manifest.json cannot be read"),
    ],
)
def test_a_damaged_release_is_neither_verified_nor_used(wave, tmp_path, hotdeck_command, harm, words):
    harm(release := shutil.copytree(wave / "r001", tmp_path / "copy"))
    for command in (["verify", release], ["diff", release, wave]):
        status, _, errors = hotdeck_command(*command)
        assert status == 2 and words in errors


def test_a_newer_format_is_refused(wave, tmp_path):
    path = shutil.copytree(wave / "r001", tmp_path / "copy") / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    with pytest.raises(hotdeck.HotdeckError, match=r"newer hotdeck \(format 99\)"):
        hotdeck.open_release(path.parent)
