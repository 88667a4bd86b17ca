"""The warehouse's views, against the release's own files. tests/flows/test_wave.py runs the documented queries."""

import json
import shutil

import duckdb
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pyreadstat
import pytest

import hotdeck
from commands import write_survey
from releases import assert_views_hold_the_release, query
from surveys import CATEGORY, FEW_REPLICATES, NUMBER, clustered, clustered_spec, table

EDIT_VIEWS = {"edited", "edit_failures"}
IMPUTE_VIEWS = {"completed", "donors", "donor_use", "collapse_summary", "imputation_rates"}
VIEWS = EDIT_VIEWS | IMPUTE_VIEWS | {"estimates"}
PAY = """it's "pay" {0}.x"""
QUOTED_PAY = '"' + PAY.replace('"', '""') + '"'


def people(seed=0):
    """Out of order, with names that mean something to SQL, to Jinja, to Prefect or to the views."""
    data = clustered(seed=seed).sample(frac=1, random_state=1).rename(columns={"pay": PAY, "works": "item"})
    return data.assign(
        Home=data["id"] // 4,
        id=data["id"] % 4,
        weight=data["weight"].where(data["id"] % 50 > 0, 0),
        rowid=7,
        input_row=-data["id"],
        hotdeck_id="theirs",
        code=np.where(data["group"] == 0, np.nan, 1),
        nobody=np.nan,
    )


def write(folder, data, **changes):
    cells = {"cells": ["group", "area"], "collapse": ["area"], "min_donors": 3}
    spec = {
        "input": {"path": "main.csv", "id": ["home", "id"]},
        "design": clustered_spec()["design"] | {"calibration": {"by": "group", "totals_from": 300}},
        "derived": {"records": f"round({QUOTED_PAY} / 3, 1)", "flags": "item = 1"},
        "items": {
            "item": CATEGORY | {"deduce": [{"when": "area = 0", "value": 0}]},
            PAY: NUMBER | {"universe": "item = 1"},
            "code": NUMBER | {"cold": 5},
            "nobody": NUMBER | {"universe": "area < 0"},
        },
        "edits": [{"name": "it's high", "rule": f"{QUOTED_PAY} < 4", "on_fail": "blank"}],
        "imputation": {
            "steps": [
                {"items": ["item"]} | cells,
                {"items": [PAY]} | cells,
                {"items": ["code", "nobody"], "cells": ["group"]},
            ]
        },
        "tables": [table("mean", "records", by=["area"])],
        "publication": {"min_records": 16},
        "output": {"flag_suffix": "_how"},
        "diagnostics": {"bias": False},
    }
    write_survey(folder, data, **spec | changes)


def run(flows, folder):
    return flows.launch_wave(folder / "survey.yaml", "main", folder / "out", None)


def answering(folder):
    """The views that answer. Each of the others must say why it does not, whatever is asked of it."""
    views = set()
    for view in VIEWS:
        try:
            query(folder / "out/survey/main", f"select count(*) from {view}")
            views.add(view)
        except duckdb.Error:
            for columns in ("count(*)", "*", "id"):
                with pytest.raises(duckdb.Error, match=f"The view {view} is out of date"):
                    query(folder / "out/survey/main", f"select {columns} from {view}")
    return views


@pytest.fixture(scope="module")
def release(flows, tmp_path_factory):
    folder = tmp_path_factory.mktemp("views")
    write(folder, people())
    return run(flows, folder)


@pytest.fixture
def published(release, tmp_path):
    """A copy of the survey's folder, to run again."""
    return shutil.copytree(release.parents[3], tmp_path / "copy")


def test_the_views_hold_what_the_release_does(release):
    assert_views_hold_the_release(release, record_id="hotdeck_id_")
    failures = query(release.parent, "from edit_failures")
    assert failures.num_rows and failures.equals(pq.read_table(release / "microdata/edit_failures.parquet"))
    rates = query(release.parent, "from imputation_rates").to_pandas().set_index("item")
    assert rates.loc["code", "cold"] > 0 and rates.loc["item", "deduced"] > 0
    assert np.isnan(rates.loc["nobody", "imputation_rate"])
    assert set(query(release.parent, "from estimates")["status"].to_pylist()) == {"published", "suppressed"}


def test_edited_has_each_value_after_the_edits_and_why_any_is_absent(release):
    data = pd.read_csv(release.parents[3] / "main.csv")
    edited = query(release.parent, "from edited").to_pandas()
    assert list(edited.columns[:4]) == ["Home", "id", "item", "item_how"]
    assert list(edited["hotdeck_id_"]) == [f"{row.Home}|{row.id}" for row in data.itertuples()]
    pd.testing.assert_series_equal(edited[PAY], data[PAY].where(data[PAY] < 4), check_exact=True)
    why = np.select([data[PAY].isna(), data[PAY] >= 4], ["null", "edit it's high"], "reported")
    assert list(edited[f"{PAY}_how"]) == list(why) and len(set(why)) == 3


def test_a_filter_keeps_the_rows_lined_up_in_an_attached_warehouse(release):
    completed = pd.read_parquet(release / "microdata/completed.parquet")
    expected = completed[(completed["area"] > 8) & (completed["item_how"] == "imputed")]
    with duckdb.connect() as connection:
        connection.execute(f"attach '{release.parent / 'warehouse.duckdb'}' as march (read_only)")
        rows = connection.sql(
            """select Home, id, item from march.completed where area > 8 and "item_how" = 'imputed'"""
        ).fetchall()
    assert rows and rows == list(expected[["Home", "id", "item"]].itertuples(index=False, name=None))


def test_a_run_that_a_gate_stops_shows_nothing_of_the_run_before(flows, published):
    write(published, people(seed=1), gates={"min_response_rate": 0.99})
    with pytest.raises(hotdeck.GateError):
        run(flows, published)
    assert answering(published) == EDIT_VIEWS
    absent = query(published / "out/survey/main", "from edited where item is null")
    assert absent.num_rows == people(seed=1)["item"].isna().sum() != people()["item"].isna().sum()

    # Back to the first input, whose release is still current. Its edit stage's tables are gone.
    write(published, people())
    assert run(flows, published).name == "r001"
    assert answering(published) == VIEWS - EDIT_VIEWS
    assert_views_hold_the_release(published / "out/survey/main/r001", record_id="hotdeck_id_")


def test_the_completed_gate_leaves_the_file_that_it_stopped_and_no_estimates(flows, published):
    (published / "suite.json").write_text(
        '{"expectations": [{"type": "expect_column_values_to_be_null", "kwargs": {"column": "code"}}]}'
    )
    write(published, people(), gates={"completed_suite": "suite.json"})
    with pytest.raises(hotdeck.GateError):
        run(flows, published)
    assert answering(published) == VIEWS - {"estimates"}
    stopped = (published / "out/survey/main/stopped.html").read_text("utf-8")
    assert 'expect_column_values_to_be_null</code></td>\n<td>code</td><td class="n">400</td>' in stopped


def test_the_views_follow_a_change_that_keeps_the_imputation(flows, published):
    write(published, people().assign(rowid=8), derived={"records": f"-{QUOTED_PAY}"})
    second = run(flows, published)
    stages = json.loads((second / "metrics.json").read_text())["stages"]
    assert second.name == "r002" and {"edit", "impute"} <= {
        each["stage"] for each in stages if each["reused"]
    }
    assert_views_hold_the_release(second, record_id="hotdeck_id_")


def test_a_schedule_that_keeps_another_specs_release_shows_no_estimates(flows, published):
    from hotdeck.flows.wave import run_wave

    write(published, people(), tables=[table("total", "records")])
    assert run_wave(str(published / "survey.yaml"), "main", str(published / "out"), None, True).name == "r001"
    assert answering(published) == VIEWS - {"estimates"}


def test_a_spec_without_items_or_ids_on_a_file_with_declared_missing_values(flows, tmp_path):
    data = pd.DataFrame({"x": [1.0, 2, -9, 4, 5, 6]})
    pyreadstat.write_sav(data, str(tmp_path / "in.sav"), missing_ranges={"x": [-9]})
    write_survey(tmp_path, input={"path": "in.sav"}, design=FEW_REPLICATES, items={}, imputation={})
    release = run(flows, tmp_path)
    assert answering(tmp_path) == VIEWS
    assert_views_hold_the_release(release)
    ids = list("123456")
    assert query(release.parent, "from completed").to_pydict() == {"x": list(data["x"]), "hotdeck_id": ids}
    assert query(release.parent, "from edited").to_pydict() == {"hotdeck_id": ids}
