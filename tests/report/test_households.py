"""A household spec through the flow. What is shown is checked against counts made with pandas."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import yaml
from households import DESIGN, household_survey
from python_calamine import CalamineWorkbook

import hotdeck
from hotdeck.diff import compare
from hotdeck.release.explain import explain
from hotdeck.report.verdict import points_to_look_at
from hotdeck.spec.plan import make_plan
from releases import assert_holds_what_the_library_gives, query

pytestmark = pytest.mark.long

RENT = {"name": "rent", "statistic": "mean", "of": "rent", "within": "hh", "weights": "housing"}
POVERTY = {"name": "poverty", "statistic": "mean", "of": "total < 1500"}
SPEC = {
    "input": {"path": "main.csv", "id": ["hh", "line"]},
    "design": DESIGN | {"weights": {"housing": {"weight": "home_weight"}}},
    "derived": {
        "total": {"value": "sum(income)", "within": "hh"},
        "spouse_age": {"value": "age", "within": "hh", "pointer": {"spouse_line": "line"}},
    },
    "items": {
        "income": {"type": "number", "universe": "age >= 16"},
        "tenure": {"type": "category", "within": "hh"},
        "rent": {"type": "number", "within": "hh", "universe": "tenure = 'rents'"},
    },
    "imputation": {
        "defaults": {"deck": "random", "cells": ["region"]},
        "steps": [
            {"items": ["income"], "within": "hh", "members": ["role", "age"]},
            {"items": ["tenure"]},
            {"items": ["rent"]},
        ],
    },
    "tables": [RENT, POVERTY],
    "diagnostics": {"bias": False},
}


def survey():
    """Only the last member is asked about the home. Household 999 has a size of its own, and so no donor."""
    data = household_survey().drop(columns="status").filter(regex="^(?!true_)")
    large = pd.concat([data.head(1)] * 6).assign(hh=999, line=range(1, 7), income=np.nan, spouse_line=pd.NA)
    data = pd.concat([data, large], ignore_index=True)
    data.loc[data.duplicated("hh", keep="last"), ["tenure", "rent"]] = None
    return data.assign(
        home_weight=data["weight"] + 10 * (data["hh"] % 7), weight=data["weight"] + data["line"]
    )


def publish(flows, folder, data=None, **keys):
    (survey() if data is None else data).to_csv(folder / "main.csv", index=False)
    (folder / "survey.yaml").write_text(yaml.safe_dump(SPEC | keys, sort_keys=False))
    return flows.launch_wave(folder / "survey.yaml", "main", folder / "out", None)


def stored(release, name):
    return json.loads((release / f"{name}.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def release(flows, tmp_path_factory):
    return publish(flows, tmp_path_factory.mktemp("households"))


@pytest.fixture(scope="module")
def homes():
    return survey().groupby("hh").agg(tenure=("tenure", "last"), weight=("weight", "mean"))


@pytest.fixture(scope="module")
def donors(release):
    donors = hotdeck.open_release(release).donors
    return donors.assign(hh=donors["id"].str.split("|").str[0].astype(int))


def test_a_household_counts_once_in_the_profiles_and_the_views(release, homes, donors):
    profiles = {each["item"]: each for each in stored(release, "metrics")["items"]}
    rates = {each["item"]: each for each in query(release.parent, "from imputation_rates").to_pylist()}
    answered = homes["tenure"].notna()
    for shown in (profiles["tenure"], rates["tenure"]):
        counts = [shown[key] for key in ("in_universe", "reported", "deduced", "imputed")]
        assert counts == [len(homes), answered.sum(), 0, (~answered).sum()]
        assert shown["weighted_response_rate"] == pytest.approx(np.average(answered, weights=homes["weight"]))
    assert [each.pop("counts") for each in rates.values()] == ["persons", "households", "households"]
    for key, value in rates["rent"].items():
        assert profiles["rent"][key] == pytest.approx(value)
    assert rates["income"]["in_universe"] == (survey()["age"] >= 16).sum()

    view = query(release.parent, "from donor_use").to_pandas().set_index(["item", "donor_id"])["uses"]
    uses = donors.groupby(["item", "donor_id"])["hh"].nunique()
    assert view["tenure"].sort_index().to_dict() == uses["tenure"].to_dict()
    assert view["tenure"].sum() == (~answered).sum() < (donors["item"] == "tenure").sum()
    assert view["income"].sum() == (donors["item"] == "income").sum()
    assert profiles["tenure"]["most_uses"] == uses["tenure"].max()
    assert profiles["tenure"]["by_level"] == [(~answered).sum()]


def test_households_that_were_served_person_by_person_are_counted(release, donors):
    income = donors[donors["item"] == "income"]
    singly = income[income["imputed_as"] == "person"]
    whole = income["hh"].nunique() - singly["hh"].nunique()
    assert 999 in set(singly["hh"])
    manifest, metrics = stored(release, "manifest"), stored(release, "metrics")
    profile = metrics["items"][0]
    assert (profile["by_level"], profile["person_by_person"]) == ([whole], singly["hh"].nunique())
    levels = query(release.parent, "select imputed_as, recipients from collapse_summary where step = 0")
    assert [tuple(row.values()) for row in levels.to_pylist()] == [
        ("household", whole),
        ("person", len(singly)),
    ]
    assert not any("person by person" in each for each in points_to_look_at(manifest, metrics))
    profile["person_by_person"] = profile["households"]
    assert any("person by person, for income" in each for each in points_to_look_at(manifest, metrics))


def test_the_report(release, homes, donors, visit):
    page = visit(release / "report.html")
    rent, poverty = page.locator("#estimates h3").all_text_contents()
    assert rent.endswith("counting households (hh), weighted by home_weight (housing)")
    assert poverty.endswith("counting persons, weighted by weight")
    income, tenure, _ = page.locator(".item").all_inner_texts()
    assert "Person by person" in income and "Deduced" not in tenure
    assert f"Response rate\t{homes['tenure'].notna().mean():.1%}" in tenure
    filled = (donors["item"] == "income").sum() + len(
        donors.query("item != 'income'").groupby(["item", "hh"])
    )
    methods = page.locator("#methods").inner_text()
    assert "Deduction settled" not in methods
    for text in (
        f"Hot decks filled {filled} values",
        "total is “sum(income)”",
        "spouse_age is “age” of the member whose line equals the record's spouse_line",
        "paired in the order of role, then age, then id",
        f"{len(donors[donors['imputed_as'] == 'person'])} members got a donor person by person",
        "The weight “housing” is “home_weight”, with replicate weights made by hotdeck",
        "classed by the household's replicate factor",
    ):
        assert text in methods
    visit(release / "report.html", 360)


def test_the_workbook(release, homes):
    book = CalamineWorkbook.from_path(release / "tables.xlsx")
    assert [row[17:19] for row in book.get_sheet_by_name("Variance").to_python()[2:5]] == [
        ["Counts", "Weight"],
        ["households (hh)", "home_weight (housing)"],
        ["persons", "weight"],
    ]
    tenure = book.get_sheet_by_name("Items").to_python()[4]
    assert (tenure[0], tenure[2], tenure[-1]) == ("tenure", len(homes), "households (hh)")


def test_explain(release, donors, hotdeck_command):
    def how(record, item):
        return next(row.get("how") for row in explain(release, record)[0] if row["item"] == item)

    hh = survey().query("line == 3 and tenure.notna()")["hh"].iloc[0]
    assert (how(f"{hh}|1", "tenure"), how(f"{hh}|3", "tenure")) == (f"reported by the member {hh}|3", None)
    first = donors.groupby(["item", "imputed_as"])["id"].first()
    assert how(first["rent", "household"], "rent") == "once for the household"
    assert "paired member" in how(first["income", "household"], "income")
    status, output, _ = hotdeck_command("explain", release, "999|2")
    assert status == 0 and "person by person" in output


def test_check(release, homes, hotdeck_command):
    status, _, shown = hotdeck_command("check", release.parents[3] / "survey.yaml")
    words = " ".join(shown.split())
    missing = homes["tenure"].isna()
    assert status == 0 and f"{len(homes)} households of hh" in words
    assert f"tenure (households) {len(homes)} {missing.mean():.1%} 0 {missing.sum()} 0" in words
    assert "income (households) size of hh, region" in words and "income (persons) region" in words


def test_the_artifacts(release, monkeypatch):
    from hotdeck.tasks import artifacts

    shown = []
    monkeypatch.setattr(artifacts, "create_markdown_artifact", lambda text, **_: shown.append(text))
    artifacts.show_release(stored(release, "metrics"))
    assert "| tenure, in households |" in shown[0] and "| income |" in shown[0]
    step = make_plan(hotdeck.load_spec(SPEC), None).steps[0]
    levels = [row for row in stored(release, "manifest")["levels"] if row["step"] == 0]
    artifacts.show_step(step.names, [], levels, step)
    assert [line.split("|")[-2].strip() for line in shown[-1].splitlines()[2:]] == ["household", "person"]


def test_verify_and_questions(release, hotdeck_command):
    folder = release.parents[3]
    assert_holds_what_the_library_gives(release, folder / "survey.yaml")
    status, output, _ = hotdeck_command("verify", release, "--inputs", folder)
    assert status == 0 and "the same completed file, donors, audit and estimates" in output

    opened, numbers = hotdeck.open_release(release), ["estimate", "se", "n"]
    arguments = ("mean", "rent", "--within", "hh", "--weights", "housing")
    answer = pd.read_csv(io.StringIO(hotdeck_command("estimate", release, *arguments)[1]))
    np.testing.assert_allclose(answer[numbers], opened.estimates[numbers].head(1).astype(float))

    keys = {"within": "hh", "weights": "housing", "by": "tenure"}
    answer = opened.estimate("total", "total", **keys)
    heads = opened.completed.query("line == 1")
    by_hand = (heads["home_weight"] * heads["total"]).groupby(heads["tenure"]).sum()
    assert answer["estimate"].tolist() == pytest.approx(by_hand.tolist())
    tables = [{"name": "total", "statistic": "total", "of": "total"} | keys]
    in_spec = hotdeck.run(hotdeck.load_spec(SPEC | {"tables": tables}), pd.read_csv(folder / "main.csv"))
    np.testing.assert_allclose(answer[numbers].astype(float), in_spec.estimates[numbers].astype(float))
    with pytest.raises(hotdeck.HotdeckError, match="the weight differs between the members"):
        opened.estimate("mean", "rent", within="hh")


def test_each_change_runs_the_stages_that_it_touches(flows, tmp_path):
    def stages_run(data=None, **keys):
        release = publish(flows, tmp_path, data, **keys)
        assert_holds_what_the_library_gives(release, tmp_path / "survey.yaml")
        return {each["stage"] for each in stored(release, "metrics")["stages"] if not each["reused"]}

    first = publish(flows, tmp_path)
    assert publish(flows, tmp_path) == first
    tables_only = {"ingest", "re-impute", "tabulate", "diagnose", "publish"}
    data = survey()
    assert stages_run(data.assign(home_weight=data["home_weight"] + data["hh"])) == tables_only
    assert stages_run(tables=[RENT | {"within": []}, POVERTY]) == tables_only
    by_psu = SPEC["derived"] | {"total": {"value": "sum(income)", "within": "psu"}}
    assert stages_run(derived=by_psu) == tables_only
    steps = [{"items": ["income"]}, *SPEC["imputation"]["steps"][1:]]
    run_again = stages_run(imputation=SPEC["imputation"] | {"steps": steps})
    assert "impute" in run_again and "edit" not in run_again
    items = SPEC["items"] | {"rent": SPEC["items"]["rent"] | {"within": []}}
    assert {"edit", "impute"} <= stages_run(items=items, tables=[POVERTY])


def test_household_items_alone_with_cold_values_and_no_step(flows, tmp_path):
    data = survey().assign(area=lambda data: data["hh"] % 5)
    data.loc[data["area"] == 0, "tenure"] = None
    items = {
        "tenure": {"type": "category", "within": "hh", "cold": "owns"},
        "region": {"type": "category", "within": "hh"},
    }
    imputation = {"steps": [{"items": ["tenure"], "cells": ["area"]}]}
    release = publish(
        flows,
        tmp_path,
        data,
        items=items,
        derived={},
        imputation=imputation,
        tables=[RENT | {"of": "region"}],
    )
    households = data.drop_duplicates("hh")
    rates = query(release.parent, "select item, in_universe, cold from imputation_rates").to_pylist()
    for rows in (rates, stored(release, "metrics")["items"]):
        assert {row["item"]: (row["in_universe"], row["cold"]) for row in rows} == {
            "tenure": (len(households), (households["area"] == 0).sum()),
            "region": (len(households), 0),
        }


def test_diff_counts_households(release, flows, tmp_path, donors):
    other = hotdeck.open_release(publish(flows, tmp_path, seed=7))
    both = donors.merge(other.donors, on=["id", "item"]).query(
        "item == 'tenure' and donor_id_x != donor_id_y"
    )
    changes = {row[0]: row[1:] for row in compare(hotdeck.open_release(release), other).imputed}
    assert changes["tenure (households)"][:2] == (0, 0)
    assert changes["tenure (households)"][3] == both["hh"].nunique() < len(both)
    assert "income" in changes
