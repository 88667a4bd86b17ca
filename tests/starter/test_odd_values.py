"""Values of a number that are no amounts."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from first_specs import first_spec
from hotdeck.records.labels import Description
from hotdeck.starter.variables import variable_of

SIZE = 3000
AMOUNTS = {
    "z": lambda random: random.normal(size=SIZE).round(3),
    "worth": lambda random: random.normal(50_000, 60_000, SIZE).round(),
    "one loss": lambda random: np.append(random.lognormal(8, 0.5, SIZE - 1).round(), -250),
    "near 450": lambda random: random.lognormal(6, 0.5, SIZE).round(),
    "income": lambda random: random.lognormal(10.5, 0.8, SIZE).round(-2),
    "heavy tail": lambda random: random.lognormal(6, 2.5, SIZE).round(),
    "change": lambda random: np.where(random.random(SIZE) < 0.6, 5, 1) * random.normal(0, 3, SIZE).round(),
    "households": lambda random: np.repeat(random.lognormal(6, 2, SIZE // 6).round(2), 6),
    "zero or hours": lambda random: random.normal(40, 3, SIZE).round() * (random.random(SIZE) < 0.7),
}


def codes_of(kind, planted, seed=0):
    values = AMOUNTS[kind](np.random.default_rng(seed))
    values[: 90 * len(planted)] = np.repeat(planted, 90)
    codes = variable_of("amount_paid_income", pa.array(values), None, Description()).codes
    return sorted(map(float, codes.all)), sorted(map(float, codes.doubtful))


@pytest.mark.parametrize(
    ("kind", "planted"),
    [
        ("z", [-999]),
        ("z", [-9]),
        ("z", [-999, 999]),
        ("worth", [-9999999]),
        ("worth", [-9, -8]),
        ("one loss", [-9999]),
        ("near 450", [99990]),
        ("near 450", [66666, 77777, 88888]),
    ],
)
def test_a_real_loss_or_an_unusual_shape_does_not_hide_a_code(kind, planted):
    assert codes_of(kind, planted) == (planted, [])


@pytest.mark.parametrize(
    ("kind", "planted"),
    [("near 450", [123456]), ("near 450", [-0.9]), ("z", [-50]), ("income", [99998, 99999])],
)
def test_another_heap_is_doubted(kind, planted):
    assert codes_of(kind, planted) == ([], planted)


@pytest.mark.parametrize("kind", AMOUNTS)
def test_plain_amounts_have_no_codes(kind):
    assert [codes_of(kind, [], seed) for seed in range(10)] == [([], [])] * 10


@pytest.mark.parametrize(
    ("name", "rare", "codes", "doubtful"),
    [("days_per_week", [], [], []), ("days_per_week", [9], ["9"], []), ("q5", [], [], ["7"])],
)
def test_a_common_7_after_5_is_not_blanked(name, rare, codes, doubtful):
    found = variable_of(name, pa.array([1, 2, 3, 4, 5, 7] * 50 + rare), None, Description()).codes
    assert (found.all, found.doubtful) == (codes, doubtful)


@pytest.mark.parametrize(
    ("labels", "worded"),
    [
        ({"997": "Hours vary"}, ["997"]),
        ({"88": "Varies", "120": "120 or more"}, ["88"]),
        ({"0": "None", "120": "120 or more"}, []),
    ],
)
def test_a_labelled_value_is_an_amount_only_if_its_label_agrees(labels, worded):
    column = pa.array([*range(121), *map(int, labels)] * 5)
    assert list(variable_of("hours", column, None, Description(values=labels)).codes.worded) == worded


def test_a_code_for_none_is_not_averaged_and_the_advice_gives_the_mean(tmp_path):
    days = np.random.default_rng(0).integers(1, 31, 600) * (np.arange(600) % 3 == 0)
    data = pd.DataFrame({"days": np.where(days == 0, 88, days)})
    data.to_stata(tmp_path / "wave.dta", write_index=False, value_labels={"days": {88: "None"}})
    spec = first_spec(tmp_path, tmp_path / "wave.dta")
    advice = "case when days = 88 then 0 else days end"
    assert spec.items == {} and '88 ("None") cannot be averaged' in spec.comments and advice in spec.comments
    spec.path.write_text(
        f"{spec.text}items: {{days: {{type: number}}}}\ntables: [{{name: days, statistic: mean, of: {advice}}}]\n"
    )
    assert spec.result.estimates.estimate[0] == pytest.approx(days.mean()) and spec.result.warnings == ()


@pytest.mark.parametrize("ordered", [True, False])
def test_an_age_that_was_made_a_factor_is_a_number(tmp_path, ordered):
    ages = np.random.default_rng(0).integers(17, 81, 900)
    levels = ["-9. Refused", *map(str, range(18, 80)), "80. Age 80 or older"]
    spec = first_spec(
        tmp_path, pd.DataFrame({"age": pd.Categorical.from_codes(ages - 17, levels, ordered=ordered)})
    )
    assert spec.items == {"age": {"type": "number", "missing": ["-9. Refused"]}}
    assert spec.result.completed.age[ages > 17].tolist() == ages[ages > 17].tolist()
