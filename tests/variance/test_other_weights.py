"""A second weight, and members whose replicate factors differ."""

import pickle

import numpy as np
import pandas as pd
import pytest
from households import DERIVED, DESIGN, household_spec, household_survey, run

from hotdeck import HotdeckError, HotdeckWarning
from hotdeck.pipeline import impute_full_sample
from hotdeck.runs.worker_payload import payload_of, reimpute_block

COUNT = 16
INCOME = {
    "items": {"income": {"type": "number", "universe": "age >= 16"}},
    "imputation": {"steps": [{"items": ["income"]}]},
}
MEAN = {"name": "mean", "statistic": "mean", "of": "income"}


def fay(prefix):
    return {
        "weight": prefix,
        "replicates": {"method": "fay", "fay": 0.5, "columns": f"{prefix}{{1..{COUNT}}}"},
    }


def with_weights(data, prefix, weight, unit, seed):
    signs = np.random.default_rng(seed).choice([0.5, 1.5], (unit.max() + 1, COUNT))[unit]
    return data.assign(
        **{prefix: weight}, **{f"{prefix}{each + 1}": weight * signs[:, each] for each in range(COUNT)}
    )


def test_a_table_under_a_second_weight_equals_the_table_of_a_spec_with_that_weight_alone():
    """The sequential deck takes no account of weights, so both specs impute alike, in the replicates too."""
    data = household_survey()
    data = with_weights(
        with_weights(data, "a", data["weight"], data["hh"], 1), "b", 200 - data["weight"], data["hh"], 2
    )
    tables = [MEAN, MEAN | {"name": "second", "weights": "b"}]
    both = run(data, design=fay("a") | {"weights": {"b": fay("b")}}, tables=tables, **INCOME).estimates
    alone = pd.concat(
        [run(data, design=fay(name), tables=[MEAN], **INCOME).estimates for name in "ab"], ignore_index=True
    )
    pd.testing.assert_frame_equal(both.drop(columns="table"), alone.drop(columns="table"))


def test_replicates_made_here_are_made_for_the_second_weight_too():
    data = household_survey().assign(
        exam=lambda frame: frame["weight"] * (frame["hh"] % 5 > 0) * (1 + frame["line"])
    )
    table = {"name": "age", "statistic": "mean", "of": "age", "by": "region"}
    second = run(
        data, design=DESIGN | {"weights": {"exam": {"weight": "exam"}}}, tables=[table | {"weights": "exam"}]
    )
    alone = run(data, design=DESIGN | {"weight": "exam"}, tables=[table])
    pd.testing.assert_frame_equal(second.estimates, alone.estimates)


def test_a_donor_outside_the_second_weights_sample_keeps_the_class_of_its_psu():
    data = household_survey().assign(exam=lambda frame: frame["weight"] * (frame["hh"] % 5 > 0))
    design = DESIGN | {"weights": {"exam": {"weight": "exam"}}}
    sample, methods = impute_full_sample(
        household_spec(design=design, tables=[MEAN | {"weights": "exam"}], **INCOME), data, "w"
    )
    [(own, _)] = methods["split"].for_table(sample, sample.wave.plan.tables[0]).passes(sample, range(8))
    factors = sample.design.replicates.weights[:, :8].T / data["weight"].to_numpy()
    assert np.array_equal(own.classes, factors > 1)


def test_members_with_unrelated_factors_are_warned_of_where_a_table_uses_their_household():
    data = household_survey()
    data = with_weights(data, "a", data["weight"], np.arange(len(data)), 1)
    keys = {"design": fay("a"), "derived": {"total": {"value": "sum(income)", "within": "hh"}}} | INCOME
    assert run(data, tables=[MEAN], **keys).warnings == ()
    with pytest.warns(HotdeckWarning, match="lies within households"):
        run(data, tables=[MEAN | {"of": "total < 1000"}], **keys)
    with pytest.warns(HotdeckWarning, match="lies within households"):
        run(data.assign(income=data["true_income"]), tables=[MEAN | {"of": "total < 1000"}], **keys)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"weight": "weight"}, "Give this weight its own `replicates`"),
        ({"weight": "a", "replicates": fay("a")["replicates"] | {"columns": "a{1..8}"}}, "need one scheme"),
        ({"replicates": fay("a")["replicates"]}, "design.weights.b.weight: this is required"),
    ],
)
def test_a_second_weight_needs_replicates_of_the_same_scheme(other, message):
    data = household_survey()
    with pytest.raises(HotdeckError, match=message):
        run(
            with_weights(data, "a", data["weight"], data["hh"], 1),
            design=fay("a") | {"weights": {"b": other}},
        )


def test_a_join_brings_a_range_of_replicate_weights(tmp_path):
    data = household_survey()
    data = with_weights(
        with_weights(data, "a", data["weight"], data["hh"], 1), "b", 200 - data["weight"], data["hh"], 2
    )
    second = [name for name in data if name.startswith("b")]
    data.query("line == 1")[["hh", "age", *second]].to_parquet(tmp_path / "homes.parquet")
    join = {"path": tmp_path / "homes.parquet", "by": "hh", "columns": ["b", f"b{{1..{COUNT}}}"]}
    keys = {"design": fay("a") | {"weights": {"b": fay("b")}}, "tables": [MEAN | {"weights": "b"}], **INCOME}
    joined = run(data.drop(columns=second), input={"id": ["hh", "line"], "join": [join]}, **keys)
    pd.testing.assert_frame_equal(joined.estimates, run(data, **keys).estimates)


def test_a_record_without_the_weight_needs_no_replicate_weights():
    data = household_survey()
    data = with_weights(
        with_weights(data, "a", data["weight"], data["hh"], 1),
        "b",
        data["weight"] * (data["hh"] > 30),
        data["hh"],
        2,
    )
    design = fay("a") | {"weights": {"b": fay("b") | {"weight": "coalesce(b, 0)"}}}
    keys = {"design": design, "tables": [MEAN | {"weights": "b"}], **INCOME}
    unmatched = data.assign(
        **{name: data[name].where(data["b"] > 0) for name in data if name.startswith("b")}
    )
    pd.testing.assert_frame_equal(run(unmatched, **keys).estimates, run(data, **keys).estimates)


def test_a_worker_gets_all_that_households_and_a_second_weight_need():
    data = household_survey()
    data = with_weights(
        with_weights(data, "a", data["weight"], data["hh"], 1), "b", 200 - data["weight"], data["hh"], 2
    )
    spec = household_spec(
        design=fay("a") | {"weights": {"b": fay("b")}},
        derived={name: DERIVED[name] for name in ("family_income", "spouse_income")},
        items=INCOME["items"],
        imputation={"steps": [{"items": ["income"], "within": "hh", "members": ["role"]}]},
        tables=[MEAN | {"of": "family_income", "within": "hh", "weights": "b"}],
    )
    sample, methods = impute_full_sample(spec, data, "main")
    there = reimpute_block(pickle.loads(pickle.dumps(payload_of(sample))), "split", range(4))
    here = methods["split"].reimpute(sample, range(4))
    assert here.by_table[0].any()
    assert np.array_equal(there.by_table[0], here.by_table[0])
