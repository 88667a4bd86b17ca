"""Rare values set off every warning that can show one, and must then be in nothing that is public."""

import html
import json
import zipfile

import pandas as pd
import pyreadstat
import pytest
import yaml

import hotdeck
from first_specs import first_spec
from hotdeck.readers.ingest import ingest
from planted import FORMATS, ID, planted_frame, planted_survey, plants_in, shown_in
from surveys import CATEGORY, NUMBER, run, table


def public_text(folder, ending, holders, **keys):
    """The warnings, the estimates with their notes, and how the file was read. Every plant must have fired."""
    spec = hotdeck.load_spec(planted_survey(folder, ending, holders, **keys))
    data = planted_frame(ending, holders) if ending == "frame" else None
    result = hotdeck.run(spec, data)
    [detected] = ingest(spec, "main", data).reading["detected"].to_pylist()
    text = "\n".join([*result.warnings, result.estimates.to_csv(), detected])
    assert_all_fired(text, ending)
    return text


def assert_all_fired(text, ending):
    assert not [name for name, plant in plants_in(ending).items() if plant.fires not in text]


@pytest.mark.parametrize(
    "ending", [each if each == "sav" else pytest.param(each, marks=pytest.mark.long) for each in FORMATS]
)
def test_no_warning_or_note_shows_what_one_record_holds(tmp_path, ending):
    assert not shown_in(public_text(tmp_path, ending, 1), ending)


@pytest.mark.long
@pytest.mark.parametrize(
    ("holders", "min_records", "is_shown"), [(9, 3, False), (10, 3, True), (14, 15, False), (15, 15, True)]
)
def test_a_value_is_shown_once_enough_records_hold_it(tmp_path, holders, min_records, is_shown):
    text = public_text(tmp_path, "sav", holders, publication={"min_records": min_records})
    quoted = {name for name, plant in plants_in("sav").items() if plant.is_quoted}
    assert shown_in(text, "sav") == (quoted if is_shown else set())
    withheld = [line for line in text.splitlines() if "<rare value>" in line]
    hint = f"fewer than {max(min_records, 10)} records hold is not shown: in the input, see"
    assert bool(withheld) != is_shown and all(hint in line for line in withheld)


def test_a_donors_value_is_no_less_rare_for_its_copies():
    data = {"y": [20, 30, 40, 7777777, *[None] * 20]}
    result = run(data, [{"items": ["y"]}], items={"y": NUMBER | {"missing": [-9]}}, tables=[])
    [warning] = result.warnings
    assert "holds <rare value> in 21 records" in warning and "7777777" not in warning


def test_a_rare_value_that_is_labelled_or_a_stock_phrase_is_shown():
    data = {"days": [*range(1, 20), 88], "why": ["work"] * 19 + ["Don't know/Refused"]}
    items, labels = {"days": NUMBER, "why": CATEGORY}, {"days": {"values": {88: "None"}}}
    days, why = run(data, items=items, labels=labels, tables=[table("mean", "days")]).warnings
    assert "days holds 88 (None) in 1 record" in days and '`missing: ["Don\'t know/Refused"]`' in why


@pytest.mark.parametrize(
    "said",
    ["Deleted due to her arrest", "Not asked because he left", "31415. Refused", "Refused (ill)"],
)
def test_a_phrase_with_words_of_its_own_is_not_shown(said):
    [warning] = run({"why": ["work", "study", said]}, items={"why": CATEGORY}, tables=[]).warnings
    assert "holds <rare value> in 1 record" in warning and said not in warning


def test_a_first_spec_lists_a_range_and_not_the_values_in_it(tmp_path):
    pay = [1873451, 2468013, 9999999, *[-9] * 20, *range(2000, 2100)]
    data = pd.DataFrame({"pay": pay, "age": [20 + row % 40 for row in range(len(pay))]})
    ranges = {"pay": [-9, {"lo": 100_000, "hi": float("inf")}]}
    pyreadstat.write_sav(data, tmp_path / "wave.sav", missing_ranges=ranges)
    drafted = first_spec(tmp_path, tmp_path / "wave.sav")
    text = drafted.path.read_text("utf-8")
    assert yaml.safe_load(text)["items"]["pay"]["missing"] == [
        -9,
        9999999,
        {"min": 100_000, "max": 9_999_998},
    ]
    assert "1873451" not in text and "2468013" not in text
    assert drafted.result.completed["pay"].between(2000, 2100).all()


def test_a_first_specs_bands_begin_at_no_records_amount(tmp_path):
    wealth = [*[-1000] * 200, 187345, *range(200_000, 399_000, 1000)]
    pay = [None if row % 5 == 0 else 1000 + 900 * (each > 0) + row % 37 for row, each in enumerate(wealth)]
    text = first_spec(tmp_path, pd.DataFrame({"pay": pay, "wealth": wealth})).path.read_text("utf-8")
    assert "(wealth >= 0)" in text and "187345" not in text


def readable(path):
    """A file's text, also where it is compressed or escaped."""
    if path.suffix == ".parquet":
        return pd.read_parquet(path).to_csv()
    if path.suffix == ".xlsx":
        with zipfile.ZipFile(path) as book:
            return html.unescape("".join(book.read(name).decode() for name in book.namelist()))
    return html.unescape(path.read_bytes().decode("utf-8", "replace"))


def public_files(out):
    files = (path for path in out.rglob("*") if path.is_file() and "microdata" not in path.parts)
    return {path.name: readable(path) for path in files if path.name != "warehouse.duckdb"}


@pytest.mark.long
@pytest.mark.parametrize("ending", ["sav", "xlsx"])
def test_no_file_outside_microdata_and_nothing_in_prefect(flows, server, tmp_path, hotdeck_command, ending):
    spec = planted_survey(tmp_path, ending, output={"formats": ["csv", "stata", "spss", "xport"]})
    (tmp_path / "survey.yaml").write_text(yaml.safe_dump(spec), "utf-8")
    release = flows.launch_wave(tmp_path / "survey.yaml", "main", tmp_path / "out", None)
    assert hotdeck_command("dashboard", "out")[0] == 0
    # The same records, stopped by an edit whose error names one of them.
    spec |= {"edits": [{"name": "limit", "rule": "debt < 100", "on_fail": "stop"}]}
    (tmp_path / "survey.yaml").write_text(yaml.safe_dump(spec), "utf-8")
    with pytest.raises(hotdeck.GateError, match=ID):
        flows.launch_wave(tmp_path / "survey.yaml", "main", tmp_path / "out", None)

    files = public_files(tmp_path / "out")
    assert {"tables.xlsx", "metrics.json", "dashboard.html", "stopped.html", "last_run.json"} < files.keys()
    assert_all_fired(
        "\n".join([*json.loads(files["manifest.json"])["warnings"], files["estimates.csv"]]), ending
    )
    assert "<rare value>" in files["report.html"]
    files["Prefect"] = server.stored().decode("utf-8", "replace")
    assert not {name: shown for name, text in files.items() if (shown := shown_in(text, ending))}
    # The search does find the values where they belong.
    incoming = readable(release / "microdata/completed.csv") + readable(
        release / "microdata/incoming.parquet"
    )
    assert shown_in(incoming, ending) >= {"id", *plants_in(ending)} - {"born"}
    assert {path.suffix for path in release.glob("microdata/completed.*")} >= {".dta", ".sav", ".xpt"}
