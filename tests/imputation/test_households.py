"""Aggregates, a household's items and donor households, against pandas on each replicate's whole file."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from households import DERIVED, DESIGN, HOUSING, PERSONS, household_spec, household_survey, run

from hotdeck import HotdeckError
from hotdeck.imputation.replicate_block import ReplicateBlock
from hotdeck.imputation.step import run_chain
from hotdeck.pipeline import impute_full_sample
from hotdeck.variance import reimputation

PAIRED = {"items": ["income"], "within": "hh", "members": ["role", "age"]}
INCOME_STEPS = {
    "person by person": {
        "items": ["income"],
        "cells": ["spouse_status", "workers > 1"],
        "collapse": "workers > 1",
    },
    "on the spouse's answer": {"items": ["income"], "cells": ["spouse_income > 1100"]},
    "paired": PAIRED | {"cells": ["head_status"], "collapse": "head_status"},
    "paired in an imputed order": PAIRED | {"members": ["status", "age"]},
    "paired by pattern": PAIRED | {"by_pattern": True, "cells": ["family_income > 1100"]},
}
TABLES = [
    {"name": "poverty", "statistic": "mean", "of": "family_income < 1200"},
    {"name": "rent", "statistic": "total", "of": "rent", "within": "hh", "where": "workers > 0"},
    {
        "name": "spouses",
        "statistic": "mean",
        "of": "spouse_income * above_average",
        "where": "spouse_status = 'not'",
    },
]


def chain(income_step, deck="sequential"):
    steps = [
        {"items": ["status"]},
        income_step,
        {"items": ["tenure", "rent"], "cells": ["family_income > 2000"]},
    ]
    imputation = {"defaults": {"deck": deck}, "steps": steps}
    return {"derived": DERIVED, "items": PERSONS | HOUSING, "imputation": imputation, "tables": TABLES}


def with_derived(frame):
    """The slow and obvious version of DERIVED."""
    by = frame["hh"]
    lines = frame.set_index(["hh", "line"])
    spouses = lines.reindex(pd.MultiIndex.from_arrays([by, frame["spouse_line"].fillna(0).astype(int)]))
    total = frame["income"].groupby(by).transform("sum").round(6)
    return frame.assign(
        family_income=total,
        workers=(frame["status"] == "works").groupby(by).transform("sum"),
        head_status=frame["status"].where(frame["role"] == "head").groupby(by).transform("first"),
        spouse_status=spouses["status"].to_numpy(),
        spouse_income=spouses["income"].to_numpy(),
        above_average=(frame["income"] > total / 2).groupby(by).transform("sum"),
    )


def plain_tables(frame, weight):
    renting = ((frame["line"] == 1) & (frame["workers"] > 0)).to_numpy()
    spouses = (frame["spouse_status"] == "not").to_numpy()
    product = (frame["spouse_income"] * frame["above_average"]).to_numpy(float)
    return np.array(
        [
            np.average(frame["family_income"] < 1200, weights=weight),
            np.nansum((weight * frame["rent"].to_numpy())[renting]),
            np.average(product[spouses], weights=weight[spouses]),
        ]
    )


@pytest.mark.parametrize("deck", ["sequential", "random"])
@pytest.mark.parametrize("step", INCOME_STEPS)
@pytest.mark.long
def test_the_variance_is_that_of_each_replicates_whole_file(step, deck):
    data, keys = household_survey(), chain(INCOME_STEPS[step], deck)
    sample, methods = impute_full_sample(household_spec(**keys), data, "main")
    replicates = sample.design.replicates
    [(setup, weights)] = methods["split"].passes(sample, range(replicates.count))
    block = ReplicateBlock(sample.start, setup, sample.cache)
    run_chain(block, replicates.full_weight)
    deviations = []
    for replicate in range(replicates.count):
        records = block.whole(keys["items"], replicate)
        frame = with_derived(
            data.assign(**{name: records.column(name).to_pandas() for name in keys["items"]})
        )
        assert frame.groupby("hh")[["tenure", "rent"]].nunique(dropna=False).max().max() == 1
        assert (frame["income"].isna() == (frame["age"] < 16)).all()
        deviations.append(
            plain_tables(frame, weights[:, replicate]) - plain_tables(frame, replicates.full_weight)
        )

    result = run(data, **keys)
    completed = with_derived(result.completed)
    pd.testing.assert_frame_equal(
        result.completed[list(DERIVED)], completed[list(DERIVED)], check_dtype=False
    )
    assert result.estimates["estimate"].tolist() == pytest.approx(
        plain_tables(completed, replicates.full_weight)
    )
    assert result.estimates["se"].tolist() == pytest.approx(np.sqrt(np.mean(np.square(deviations), axis=0)))


@pytest.mark.parametrize("step", INCOME_STEPS)
@pytest.mark.long
def test_a_block_gives_what_its_replicates_give_one_by_one(step):
    """The cells, the order of members and the edit all vary between the replicates of a block."""
    edits = [
        {"name": "affordable", "rule": "rent <= 2 * family_income", "on_fail": "blank", "items": ["rent"]}
    ]
    keys = chain(INCOME_STEPS[step], "random") | {"edits": edits}
    keys["design"] = DESIGN | {"replicates": {"method": "bootstrap", "count": 5}}
    data = household_survey(seed=1)
    together = run(data, **keys).estimates
    with patch.object(reimputation, "_VALUES_IN_A_BLOCK", 0):
        pd.testing.assert_frame_equal(together, run(data, **keys).estimates, check_exact=True)


@pytest.mark.parametrize(
    "deck",
    [
        {"deck": "sequential", "sort": "region"},
        {"deck": "random", "replacement": False},
        {"deck": "weighted-sequential"},
        {"deck": "nearest", "metric": "predictive-mean", "match": ["sqrt(hh + 0.3)"], "k": 3},
    ],
)
def test_a_households_items_are_imputed_as_in_a_file_of_households(deck):
    data = household_survey()
    steps = [{"items": ["tenure", "rent"], "cells": ["region"], "min_donors": 1, **deck}]
    keys = {"imputation": {"steps": steps}, "input": {"id": ["hh", "line"]}}
    tables = [{"name": "rent", "statistic": "mean", "of": "rent"}]
    of_persons = run(data, items=HOUSING, tables=[tables[0] | {"within": "hh"}], **keys)
    plain = {name: item | {"within": []} for name, item in HOUSING.items()}
    of_households = run(data.query("line == 1").reset_index(drop=True), items=plain, tables=tables, **keys)

    expected = of_households.completed.set_index("hh").loc[data["hh"], ["tenure", "rent", "rent_flag"]]
    pd.testing.assert_frame_equal(of_persons.completed[expected.columns], expected.reset_index(drop=True))
    columns = ["estimate", "se", "se_naive", "n", "imputed_share"]
    pd.testing.assert_frame_equal(of_persons.estimates[columns], of_households.estimates[columns])
    assert set(of_persons.donors["imputed_as"]) == {"household"}


def homes(rents):
    rows = [(hh, line + 1, rent) for hh, members in enumerate(rents) for line, rent in enumerate(members)]
    return pd.DataFrame(rows, columns=["hh", "line", "rent"]).astype({"rent": float}).assign(weight=1.0)


def run_homes(data, item=None, step=None, **keys):
    items = {"rent": {"type": "number", "within": "hh"} | (item or {})}
    steps = [{"items": ["rent"]} | (step or {})]
    return run(
        data,
        **{"design": {"weight": "weight", "psu": "hh"}, "items": items, "imputation": {"steps": steps}}
        | keys,
    )


def test_one_members_answer_serves_the_others_and_members_who_disagree_are_imputed():
    data = homes([[None, 500], [600, 700, None], [800, -1], [None, None]])
    result = run_homes(
        data, {"range": [0, None]}, tables=[{"name": "t", "statistic": "mean", "of": "rent", "within": "hh"}]
    )
    assert result.completed["rent"].tolist() == [500] * 5 + [800] * 4
    flags = ["deduced", "reported", *["imputed"] * 3, "reported", "deduced", "imputed", "imputed"]
    assert result.completed["rent_flag"].tolist() == flags
    assert result.donors["donor_id"].tolist() == ["0|2"] * 3 + ["2|1"] * 2
    assert result.edit_failures.query("edit == 'rent_within'")["id"].tolist() == ["1|1", "1|2", "1|3"]
    assert result.estimates[["imputed_share", "deduced_share"]].to_numpy().tolist() == [[0.5, 0]]
    with pytest.raises(HotdeckError, match="rent_within"):
        run_homes(data.query("hh != 2"), {"on_fail": "stop"})


def test_an_edit_that_one_member_fails_blanks_the_households_value_and_binds_its_donor():
    data = homes([[100], [900], [500, 500]]).assign(limit=[1000, 1000, 1000, 200])
    result = run_homes(data, edits=[{"name": "limit", "rule": 'rent <= "limit"', "on_fail": "blank"}])
    assert result.completed["rent"].tolist() == [100, 900, 100, 100]


def test_a_household_counts_once_as_a_donor():
    data = homes([[1] * 9, [2], *[[None]] * 600])
    share = (run_homes(data, step={"deck": "random"}).completed["rent"][10:] == 1).mean()
    assert share == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(600))


@pytest.mark.parametrize("deck", ["sequential", "random", "weighted-sequential"])
def test_the_members_take_their_values_from_their_partners_in_one_household(deck):
    data = household_survey()
    large = (
        data.query("hh == 0")
        .iloc[[0] * 7]
        .assign(hh=1000, line=range(1, 8), income=np.nan, spouse_line=pd.NA)
    )
    data = pd.concat([data, large], ignore_index=True)
    steps = [PAIRED | {"deck": deck, "cells": ["region"]}]
    result = run(data, items={"income": PERSONS["income"]}, imputation={"steps": steps})
    people = result.completed.set_index(data["hh"].astype(str) + "|" + data["line"].astype(str))
    people["place"] = people.sort_values(["role", "age", "line"]).groupby("hh").cumcount()
    people["size"] = people.groupby("hh")["line"].transform("size")
    donors = result.donors
    assert len(donors) == (data["income"].isna() & (data["age"] >= 16)).sum()
    assert donors.query("imputed_as == 'person'")["id"].tolist() == [f"1000|{line}" for line in range(1, 8)]

    paired = donors.query("imputed_as == 'household'")
    recipients, given = (people.loc[paired[key]].reset_index(drop=True) for key in ("id", "donor_id"))
    alike = ["income", "place", "size", "region"]
    pd.testing.assert_frame_equal(recipients[alike], given[alike])
    assert given["hh"].groupby(recipients["hh"]).nunique().max() == 1
    assert set(given["income_flag"]) == {"reported"}


def test_a_donor_household_must_pass_every_members_edits_and_the_households():
    data = household_survey().assign(most=lambda frame: frame["true_income"] * 2)
    data["budget"] = data.groupby("hh")["true_income"].transform("sum") * 1.6
    edits = [
        {"name": "own", "rule": "income <= most", "on_fail": "stop"},
        {"name": "all", "rule": "sum(income) <= budget", "within": "hh", "on_fail": "stop"},
    ]
    items = {"income": PERSONS["income"] | {"range": [0, None], "cold": 0}}
    result = run(data, items=items, edits=edits, imputation={"steps": [PAIRED | {"deck": "random"}]})
    completed = result.completed
    assert not (completed["income"] > completed["most"]).any()
    assert (completed.groupby("hh")["income"].transform("sum") <= completed["budget"]).all()
    assert (result.donors["imputed_as"] == "household").mean() > 0.9


def test_by_pattern_matches_on_the_members_who_reported():
    pays = [[1, 10], [2, 20], [3, 30], [None, 21], [2.9, None], [1.1, None], [None, 1, 1], [None, None]]
    data = homes(pays).rename(columns={"rent": "pay"})
    step = {"items": ["pay"], "within": "hh", "by_pattern": True, "deck": "nearest", "metric": "mahalanobis"}
    result = run(
        data,
        design={"weight": "weight", "psu": "hh"},
        derived={"total": {"value": "sum(pay)", "within": "hh"}},
        items={"pay": {"type": "number"}},
        imputation={"steps": [step | {"match": ["total"]}]},
    )
    assert result.completed["pay"].tolist()[6:12] == [2, 21, 2.9, 30, 1.1, 10]
    # The household of three is served by a person, with nothing left to match on.
    assert result.donors["imputed_as"].tolist() == ["household"] * 5 + ["person"]


def test_a_universe_follows_the_households_imputed_values():
    data = household_survey()
    data["benefit"] = np.where(
        with_derived(data.assign(income=data["true_income"]))["family_income"] < 1500, 5.0, np.nan
    )
    data["benefit"] = data["benefit"].mask(
        data["income"].isna().where(data["age"] >= 16, False).groupby(data["hh"]).transform("any")
    )
    items = {"income": PERSONS["income"], "benefit": {"type": "number", "universe": "family_income < 1500"}}
    edits = [
        {
            "name": "has",
            "rule": "benefit is not null or age < 0 or coalesce(benefit, 5) = 5",
            "on_fail": "stop",
        }
    ]
    steps = [{"items": ["income"]}, {"items": ["benefit"]}]
    derived = {"family_income": DERIVED["family_income"]}
    result = run(data, derived=derived, items=items, edits=edits, imputation={"steps": steps})
    completed = result.completed
    assert (completed["benefit"].notna() == (completed["family_income"] < 1500)).all()
    assert (completed["benefit_flag"] == "imputed").any()
    assert result.warnings == ()


def test_a_household_without_a_part_has_the_sum_zero_and_the_imputed_share_follows_the_members():
    data = homes([[None, 4], [1, 2], [3]]).assign(asked=[True, True, True, True, False])
    data.loc[4, "rent"] = np.nan
    derived = {
        "sum": {"value": "sum(rent)", "within": "hh"},
        "second": {"value": "max(rent) filter (line = 2)", "within": "hh"},
    }
    tables = [{"name": name, "statistic": "mean", "of": name} for name in derived]
    result = run_homes(data, {"within": [], "universe": "asked"}, derived=derived, tables=tables)
    assert result.completed["sum"].tolist() == [8, 8, 3, 3, 0]
    assert result.estimates["imputed_share"].tolist() == [0.4, 0]


ORDER = ["low", "mid", "high"]


@pytest.mark.parametrize("is_item", [False, True])
def test_dates_and_ordered_categories_keep_their_order_and_their_member(is_item):
    data, random = household_survey(), np.random.default_rng(2)
    rank, born = (
        random.integers(3, size=len(data)),
        pd.Timestamp("1950-01-13") + pd.to_timedelta(random.integers(9000, size=len(data)), "D"),
    )
    data = data.assign(school=np.array(ORDER)[rank], born=born.strftime("%d/%m/%Y"), family=data["line"] > 2)
    spouse = {"within": "hh", "pointer": {"spouse_line": "line"}}
    derived = {
        "spouse_school": {"value": "school"} | spouse,
        "spouse_born": {"value": "born"} | spouse,
        "best": {"value": "max(school)", "within": ["hh", "family"]},
        "eldest": {"value": "min(born)", "within": ["hh", "family"]},
        "behind": {"value": "best < max(school)", "within": "hh"},
    }
    rank, year = pd.Series(rank), pd.Series(born.year)
    partner = (data.index + data["spouse_line"] - data["line"]).fillna(-1).to_numpy(int)
    best = rank.groupby([data["hh"], data["family"]]).transform("max")
    expected = {
        "spouse_school > school": (rank[partner[partner >= 0]].to_numpy() > rank[partner >= 0]),
        "year(spouse_born) * line": year[partner[partner >= 0]].to_numpy() * data["line"][partner >= 0],
        "best >= 'mid'": best >= 1,
        "year(eldest)": year.groupby([data["hh"], data["family"]]).transform("min"),
        "behind": best < rank.groupby(data["hh"]).transform("max"),
    }
    items = {"income": PERSONS["income"]} | (
        {name: {"type": "category"} for name in ("school", "born")} if is_item else {}
    )
    result = run(
        data,
        derived=derived,
        labels={"school": {"order": ORDER}},
        items=items,
        imputation={
            "steps": [{"items": ["income"], "sort": ["spouse_school", "eldest"], "cells": ["best >= 'mid'"]}]
        },
        edits=[{"name": "schooled", "rule": "best >= 'mid'", "on_fail": "warn"}],
        tables=[{"name": text, "statistic": "mean", "of": text} for text in expected],
    )
    means = [np.average(each, weights=data["weight"][each.index]) for each in expected.values()]
    assert result.estimates["estimate"].tolist() == pytest.approx(means)
    assert len(result.edit_failures) == (best < 1).sum()


def test_a_census_of_households_has_only_the_imputations_variance():
    data = homes([[rent, rent] for rent in [*range(40), *[None] * 20]])
    tables = [{"name": "rent", "statistic": "total", "of": "rent", "within": "hh"}]
    design = {
        "weight": "weight",
        "psu": "hh",
        "certainty": "true",
        "replicates": {"method": "bootstrap", "count": 400},
    }
    [row] = run_homes(data, step={"deck": "random"}, design=design, tables=tables).estimates.to_dict(
        "records"
    )
    # Each of 20 errors is a difference of two values, and they share the error of the 40 donors' mean.
    assert row["se_naive"] == 0
    assert row["se"] == pytest.approx(np.sqrt(np.var(range(40)) * (2 * 20 + 20**2 / 40)), rel=0.2)


def test_an_allocation_flag_on_one_member_needs_to_reach_the_others():
    data = homes([[100, 100], [900, 900]]).assign(allocated=[0, 0, 1, 0])
    [warning] = [
        each for each in run_homes(data, {"missing_when": "allocated = 1"}).warnings if "missing_when" in each
    ]
    assert warning.startswith("in 1 household,") and "`bool_or(allocated = 1)`" in warning
    derived = {"any_flag": {"value": "bool_or(allocated = 1)", "within": "hh"}}
    mended = run_homes(data, {"missing_when": "any_flag"}, derived=derived)
    assert mended.completed["rent"].tolist() == [100] * 4
    assert not any("missing_when" in each for each in mended.warnings)


def test_a_sum_rests_on_an_imputed_zero_and_on_an_imputed_skip():
    data = homes([[0, 0], [0, None], [0, None], [0, 0], [0, None]]).assign(
        asked=[1, 1, 1, 1, 1, None, 1, 1, 1, 0], total=None
    )
    items = {
        "asked": {"type": "category"},
        "rent": {"type": "number", "universe": "asked = 1"},
        "total": {"type": "number", "within": "hh", "deduce": [{"when": "true", "value": "all_rents"}]},
    }
    result = run_homes(
        data,
        items=items,
        derived={"all_rents": {"value": "sum(rent)", "within": "hh"}},
        imputation={
            "steps": [
                {"items": ["asked"], "cells": ["line = 2 and hh % 2 = 0 and hh <> 0"], "min_donors": 1},
                {"items": ["rent"]},
            ]
        },
        tables=[{"name": of, "statistic": "mean", "of": of, "within": "hh"} for of in ("all_rents", "total")],
    )
    assert result.completed["rent_flag"][[3, 5]].tolist() == ["imputed", "skip"]
    assert result.estimates["imputed_share"].tolist() == pytest.approx([2 / 5, 2 / 5])


def test_a_member_without_weight_gives_nothing_to_its_partner():
    data = homes([[1, 2], [3, 4], [5, None]]).assign(weight=[1, 1, 1, 0, 1, 1])
    assert run_homes(data, {"within": []}, {"within": "hh"}).completed["rent"].iloc[-1] == 2


def test_the_only_missing_member_gets_what_the_total_leaves():
    data = homes([[1, 2], [3, None], [None, None]]).assign(total=[3, 3, 10, 10, 9, 9])
    derived = {
        "lacking": {"value": "count_if(rent is null)", "within": "hh"},
        "known": {"value": "sum(rent)", "within": "hh"},
    }
    item = {"within": [], "deduce": [{"when": "lacking = 1", "value": "total - known"}]}
    completed = run_homes(data, item, derived=derived).completed
    assert completed["rent"][3] == 7
    assert completed["rent_flag"].tolist()[3:] == ["deduced", "imputed", "imputed"]


@pytest.mark.parametrize("within", [{"item": {}}, {"item": {"within": []}, "step": {"within": "hh"}}])
def test_reported_asks_whether_any_member_did(within):
    data = homes([[1, 1], [2, 2], [None, None]]).assign(x=[None, 5, None, None, None, 5])
    rent = {"type": "number", "within": "hh"} | within["item"]
    step = {"cells": ["reported(x)"]} | within.get("step", {})
    items = {"rent": rent, "x": {"type": "number", "universe": "line = 2 and rent = 1"}}
    assert run_homes(data, step=step, items=items).completed["rent"].tolist()[4:] == [1, 1]
