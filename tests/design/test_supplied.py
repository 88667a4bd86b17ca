import numpy as np
import pandas as pd
import pytest

from surveys import refusal, run, table

MEAN = [table("mean", "y")]


def sample(count=80, weight="w", prefix="w", spread=0.5):
    random = np.random.default_rng(0)
    full = random.uniform(50, 150, 300)
    factors = 1 + spread * random.choice([-1, 1], (300, count))
    replicates = {f"{prefix}{number + 1}": full * factors[:, number] for number in range(count)}
    return pd.DataFrame({"y": random.normal(size=300), weight: full, **replicates})


def design(**replicates):
    return {"weight": "w", "replicates": {"method": "fay", "fay": 0.5, "columns": "w{1..80}"} | replicates}


@pytest.mark.parametrize(
    ("preset", "weight", "prefix", "count", "multiplier"),
    [
        ("acs-person", "PWGTP", "PWGTP", 80, 4 / 80),
        ("acs-housing", "WGTP", "wgtp", 80, 4 / 80),
        ("cps-asec", "MARSUPWT", "PWWGT", 160, 4 / 160),
        ("recs-2015", "NWEIGHT", "BRRWT", 96, 4 / 96),
        ("recs-2020", "NWEIGHT", "NWEIGHT", 60, 59 / 60),
        ("pisa", "W_FSTUWT", "W_FSTURWT", 80, 4 / 80),
    ],
)
def test_presets(preset, weight, prefix, count, multiplier):
    data = sample(count, weight, prefix, spread=(count * multiplier) ** -0.5)
    full, *means = (np.average(data["y"], weights=data[name]) for name in data.columns[1:])
    result = run(data, design={"replicates": {"preset": preset}}, tables=MEAN)
    assert result.estimates["se"][0] == pytest.approx(
        np.sqrt(multiplier * np.sum((means - full) ** 2)), rel=1e-10
    )
    assert result.warnings == ()


def test_absent_columns_are_named():
    assert "lacks 1 of the 80 replicate weights: w37." in refusal(
        sample().drop(columns="w37"), design=design()
    )
    assert "lacks 80 of the 80 replicate weights: rep1, rep2" in refusal(
        sample(), design=design(columns="rep{1..80}")
    )


def test_columns_that_the_pattern_stops_short_of_are_noticed():
    [warning] = run(sample(), design=design(columns="w{1..79}")).warnings
    assert "the input also has w80" in warning


def test_factors_are_recognised_and_can_be_declared():
    data = sample()
    factors = data.assign(**{name: data[name] / data["w"] for name in data.columns[2:]})
    assert "look like replicate factors" in refusal(factors, design=design())
    assert "Remove `factors: true`" in refusal(data, design=design(factors=True))
    declared = run(factors, design=design(factors=True), tables=MEAN).estimates["se"][0]
    assert declared == pytest.approx(run(data, design=design(), tables=MEAN).estimates["se"][0])


def test_a_wrong_method_stops_with_the_multiplier_that_the_weights_suggest():
    assert "multiplier were 0.05, not the 0.0125 in use" in refusal(
        sample(), design=design(method="brr", fay=None)
    )


def test_a_stated_multiplier_is_used_with_a_warning():
    result = run(sample(), design=design(multiplier=0.0125), tables=MEAN)
    assert (
        "multiplier were 0.05" in result.warnings[0] and "multiplier were 0.05" in result.estimates["note"][0]
    )


def test_a_built_in_fpc_is_warned_of_where_values_are_imputed():
    data, spec = sample(spread=0.35), design(includes_fpc=True)
    assert run(data, design=spec, tables=MEAN).warnings == ()
    [warning] = run(data.assign(y=data["y"].where(data["y"] < 1)), [{"items": ["y"]}], design=spec).warnings
    assert "finite population correction" in warning


def test_a_null_replicate_weight_is_refused():
    data = sample()
    data.loc[4, "w9"] = None
    assert "`w9` is missing in 1 record, the first in the row with id 5" in refusal(data, design=design())


def test_a_take_all_stratum_does_not_make_the_multiplier_look_wrong():
    random = np.random.default_rng(0)
    factors = np.vstack([random.multinomial(79, np.ones(80) / 80, 50).T * 80 / 79, np.ones((80, 50))])
    data = pd.DataFrame(factors * 5).add_prefix("r").assign(w=5, y=random.normal(size=160))
    replicates = {"method": "bootstrap", "columns": "r{0..49}"}
    assert not run(data, [{"items": ["y"]}], design={"weight": "w", "replicates": replicates}).warnings
    wrong = run(
        data, [{"items": ["y"]}], design={"weight": "w", "replicates": replicates | {"multiplier": 0.01}}
    )
    assert float(wrong.warnings[0].split(" were ")[1].split(",")[0]) == pytest.approx(1 / 50, rel=0.05)
