import numpy as np
import pandas as pd
import pytest

from hotdeck import GateError
from surveys import CATEGORY, NUMBER, listed, picking, refusal, run

STEP = {"items": ["y"], "cells": ["cell"], "donors_from": "file"}


@pytest.fixture
def donor_file(tmp_path):
    def write(columns, **options):
        pd.DataFrame(columns).to_csv(tmp_path / "donors.csv", index=False)
        return {"donor_file": {"path": tmp_path / "donors.csv", "weight": 1, **options}}

    return write


def test_values_come_from_the_file_alone_and_its_records_are_in_no_output(deck, donor_file):
    donors = {"key": list("pqrst"), "CELL": list("aabbb"), "y": [1.5, -9, 2, 7, 200], "s": [1, 1, 1, 0, 1]}
    result = run(
        {"cell": list("aabb"), "y": [50, None, None, 60]},
        [STEP | picking(deck)],
        input=donor_file(donors, id="key", weight="s"),
        items={"y": NUMBER | {"missing": -9}},
        edits=[{"name": "range", "rule": "y < 100", "on_fail": "blank"}],
    )
    assert result.completed["y"].tolist() == [50, 1.5, 2, 60]
    assert result.donors[["id", "donor_id", "cell"]].to_numpy().tolist() == [
        ["2", "p", "cell=a"],
        ["3", "r", "cell=b"],
    ]
    assert (result.estimates["n"][0], result.estimates["estimate"][0]) == (4, 28.375)


def test_the_wave_may_lack_the_item_and_cells_and_universes_follow_earlier_imputations(deck, donor_file):
    items = {"cell": CATEGORY, "y": CATEGORY | {"universe": "cell != 'c'"}}
    result = run(
        {"cell": ["a", "b", None, "c"]},
        [{"items": ["cell"]}, STEP | picking(deck)],
        input=donor_file({"cell": list("abc"), "y": list("pqr")}),
        items=items,
    )
    assert listed(result.completed["y"]) == ["p", "q", "q", None]


def test_a_model_is_fitted_on_the_file(donor_file):
    step = {"items": ["y"], "donors_from": "file", "carry": "residual", "predictors": ["x"]}
    completed = run(
        {"x": [10, 20]}, [step], input=donor_file({"x": range(6), "y": range(1, 13, 2)})
    ).completed
    assert completed["y"].tolist() == pytest.approx([21, 41])


@pytest.mark.parametrize("clustered", [False, True])
def test_the_files_own_sampling_variance_is_in_the_standard_error(donor_file, clustered):
    """With many recipients for each donor, the imputed mean is the file's mean, and has its variance."""
    values = np.random.default_rng(0).normal(size=100)
    donors = {"y": np.repeat(values, 3 if clustered else 1)}
    donors["school"] = np.repeat(range(100), 3 if clustered else 1)
    design = {"weight": 1, "psu": "x % 40", "replicates": {"method": "fay", "fay": 0.5, "count": 400}}
    step = {"items": ["y"], "donors_from": "file", "deck": "weighted-sequential"}
    options = {"psu": "school"} if clustered else {}
    [row] = run(
        {"x": range(6000)}, [step], input=donor_file(donors, **options), design=design
    ).estimates.itertuples()
    assert row.estimate == pytest.approx(values.mean())
    # 400 random halves estimate a standard error to about 4%.
    assert row.se == pytest.approx(values.std(ddof=1) / 10, rel=0.12)


@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        ({"y": [1]}, {}, "the file has no column `cell`"),
        ({"y": [1], "cell": ["007"]}, {}, "`cell` holds string there and int64 in the wave"),
        ({"y": [1], "cell": [7], "s": [-1]}, {"weight": "s"}, "donor_file.weight: it is missing or negative"),
        ({"y": [1, 2], "cell": [7, 7]}, {"id": "cell"}, "donors.csv has duplicate ids"),
        ({"y": ["much"], "cell": [7]}, {}, "must hold numbers"),
    ],
)
def test_a_bad_donor_file_is_refused(donor_file, columns, options, words):
    assert words in refusal({"cell": [7, 7], "y": [1, None]}, [STEP], input=donor_file(columns, **options))


def test_the_edits_apply_to_the_file_before_a_model_sees_it(donor_file):
    step = {"items": ["y"], "donors_from": "file", "carry": "residual", "predictors": ["x"]}
    source = donor_file({"x": range(7), "y": [*range(1, 13, 2), 9999]})
    edit = {"name": "range", "rule": "y < 500", "on_fail": "blank"}
    assert run({"x": [10, 20]}, [step], input=source, edits=[edit]).completed["y"].tolist() == pytest.approx(
        [21, 41]
    )
    message = refusal({"x": [10, 20]}, [step], GateError, input=source, edits=[edit | {"on_fail": "stop"}])
    assert "1 record of the donor file (the first has id 7)" in message


def test_an_edit_on_a_column_that_the_file_lacks_judges_the_recipients_alone(donor_file):
    edits = [{"name": "capped", "rule": "cap is not null and coalesce(y, 0) <= cap", "on_fail": "stop"}]
    step = {"items": ["y"], "donors_from": "file"}
    completed = run({"cap": [1, 1]}, [step], input=donor_file({"y": [9, 1, 9]}), edits=edits).completed
    assert completed["y"].tolist() == [1, 1]


def test_the_sequential_deck_mixes_the_two_files(donor_file):
    """In random order, a donor is followed by a recipient half of the time."""
    result = run({"cell": [1] * 400}, [STEP], input=donor_file({"cell": 1, "y": range(400)}))
    assert result.donors["donor_id"].nunique() == pytest.approx(200, abs=30)


def test_a_donor_of_the_file_can_lend_under_a_finite_population_correction(donor_file):
    """Each cell has one value, so imputing again moves nothing, whoever lends."""
    cell = np.arange(40) % 10
    result = run(
        {"cell": cell, "y": np.where(np.arange(40) < 20, np.nan, cell)},
        [STEP],
        input=donor_file({"cell": cell[:20], "y": cell[:20]}),
        design={"weight": 1, "population_size": 80, "replicates": {"method": "bootstrap", "count": 20}},
    )
    assert result.estimates["se"][0] == pytest.approx(result.estimates["se_naive"][0])
