"""Changes and averages, against identities and against single waves."""

import re

import numpy as np
import pandas as pd
import pytest
from panels import BY_ID, BY_PSU, average, change, levels, panel, panel_spec

import hotdeck
from hotdeck.variance.standard_errors import t_value
from surveys import NUMBER, table

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::hotdeck.HotdeckWarning")]

TABLES = [
    table("mean", "pay", by=["group"]),
    table("total", "pay"),
    table("count", "pay > 20"),
    table("percent", "pay > 20", by=["group"]),
    table("ratio", "pay", over="hours"),
    table("quantile", "pay", q=[0.25, 0.5]),
    table("difference", "pay", between=['"group" = 0', '"group" = 1']),
    table("regression", "pay", predictors=["hours", '"group"::text']),
]
DESIGNS = {
    "fay": BY_PSU,
    "jackknife": BY_PSU | {"replicates": {"method": "jackknife"}},
    "no PSUs": BY_ID,
    "finite": BY_PSU | {"population_size": "8"},
    "census": BY_ID | {"weight": "1", "population_size": "320"},
    "calibrated": BY_PSU | {"calibration": [{"by": ["group"], "totals": {0: 200, 1: 200, 2: 250}}]},
}


@pytest.mark.parametrize("design", DESIGNS)
def test_a_wave_that_repeats_has_no_change_and_is_its_own_average(design):
    frames, spec = panel(1) * 2, panel_spec(DESIGNS[design])
    rows = change(frames, spec, *TABLES)
    assert (rows[["estimate", "se", "se_naive"]] == 0).all(axis=None)
    [level], rows = levels(frames[:1], spec, *TABLES), average(frames, spec, *TABLES)
    # A paired census draws its random halves anew.
    same = ["table", "domain", "category", "estimate", "se_naive", *["se", "df"] * (design != "census")]
    pd.testing.assert_frame_equal(rows[same], level[same], check_dtype=False, rtol=1e-7)
    assert rows["se"].notna().all() and (rows["se"] > 0).all()
    assert list(rows) == [*level, "waves", "paired_by"]


@pytest.mark.parametrize(
    ("population", "missing", "is_noted"),
    [(320, 0.25, True), (340, 0.25, True), (320, 0, False), (32000, 0.6, False)],
)
def test_the_average_of_an_imputed_census_has_a_note(population, missing, is_noted):
    frames = panel(rotates="nothing", missing=missing)
    spec = panel_spec(BY_ID | {"weight": f"{population} / 320", "population_size": str(population)})
    noted = ["in a census" in str(ask(frames, spec)["note"][0]) for ask in (change, average)]
    assert noted == [False, is_noted]


def test_a_full_panel_has_the_standard_error_of_its_records_differences():
    before, after = panel(rotates="nothing", missing=0)
    tables = [table("mean", "pay", by=["group"]), table("total", "pay")]
    rows = change([before, after], panel_spec(), *tables)
    [direct] = levels([after.assign(pay=after["pay"] - before["pay"])], panel_spec(), *tables)
    columns = ["estimate", "se", "se_naive", "ci_low", "ci_high"]
    pd.testing.assert_frame_equal(rows[columns], direct[columns])
    assert set(rows["waves"]) == {"w1 - w0"} and set(rows["paired_by"]) == {"PSU"}


def test_a_replaced_psu_gives_the_textbook_variance_over_places():
    """With two PSUs in a stratum and one replaced, there is only one way to seat them."""
    frames = [each[each["id"] // 100 % 4 >= 2] for each in panel(rotates="PSUs", missing=0)]
    before, after = ((each["weight"] * each["pay"]).groupby(each["id"] // 100).sum() for each in frames)
    [row] = change(frames, panel_spec(), table("total", "pay")).itertuples()
    assert row.se**2 == pytest.approx(np.sum(np.diff((after - before).to_numpy().reshape(8, 2)) ** 2))


def test_independent_waves_add_their_variances_under_any_method():
    frames, question = panel(3), table("mean", "pay", by=["group"], method=["split", "linearised"])
    each = levels(frames, panel_spec(), question)
    rows = change(frames, panel_spec(), question, independent=True)
    assert rows["estimate"].tolist() == pytest.approx(each[2]["estimate"] - each[0]["estimate"])
    assert rows["se"].tolist() == pytest.approx(np.hypot(each[2]["se"], each[0]["se"]))
    assert rows["method"].tolist() == ["split", "linearised"] * 3 and (rows["df"] > each[0]["df"]).all()
    rows = average(frames, panel_spec(BY_PSU | {"independent_waves": True}), question)
    assert rows["se"].tolist() == pytest.approx(np.sqrt(sum(own["se"] ** 2 for own in each)) / 3)
    assert rows["note"].str.contains("treated as independent, but 75% of the records are in both").all()


def test_the_change_of_a_quantile_on_a_heap_keeps_each_waves_lopsided_interval():
    frames = [each.assign(pay=(each["pay"] / 2).round() * 2) for each in panel(missing=0)]
    spec, question = panel_spec(), table("quantile", "pay", q=[step / 20 for step in range(5, 16)])
    before, after = levels(frames, spec, question)
    rows = change(frames, spec, question, independent=True)
    scale = t_value(rows["df"]) / t_value(after["df"])
    up = np.hypot(after["ci_high"] - after["estimate"], before["estimate"] - before["ci_low"]) * scale
    down = np.hypot(after["estimate"] - after["ci_low"], before["ci_high"] - before["estimate"]) * scale
    assert (rows["ci_high"] - rows["estimate"]).tolist() == pytest.approx(up)
    assert (rows["estimate"] - rows["ci_low"]).tolist() == pytest.approx(down)
    assert (up != down).any()


def test_paired_waves_use_split_where_it_has_the_same_estimates():
    frames = panel()
    rows = change(frames, panel_spec(variance={"method": "linearised"}))
    pd.testing.assert_frame_equal(rows, change(frames))
    with pytest.raises(hotdeck.HotdeckError, match="`multiple`, which cannot pair waves"):
        change(frames, None, table("mean", "pay", method="multiple"))


def test_imputation_counts_if_only_one_wave_has_any():
    [row] = change([panel(missing=0)[0], panel(missing=0.4)[1]]).itertuples()
    assert row.se != row.se_naive and 0.15 < row.imputed_share < 0.25


def test_a_category_or_domain_that_one_wave_lacks():
    before, after = (each.assign(kind=np.where(each["hours"] > 30, "a", "b")) for each in panel(missing=0))
    after.loc[::7, "kind"] = "c"
    tables = [table("percent", "kind"), table("total", "pay", by=["kind"]), table("mean", "pay", by=["kind"])]
    rows, [level] = change([before, after], panel_spec(), *tables), levels([after], panel_spec(), *tables)
    new = rows.iloc[[2, 5, 8]]
    assert new[["estimate", "se"]][:2].to_numpy() == pytest.approx(
        level[["estimate", "se"]].iloc[[2, 5]].to_numpy()
    )
    assert new["note"].tolist()[::2] == [
        "it has no records in w0, where it counts as 0",
        "it has no records in w0",
    ]
    assert new[["estimate", "se", "ci_low"]].iloc[2].isna().all()
    assert rows["estimate"][:3].sum() == pytest.approx(0)
    assert average([before, after], panel_spec(), tables[0])["estimate"].sum() == pytest.approx(100)


def test_coefficients_with_different_bases_are_not_compared():
    before, after = panel(missing=0)
    frames = [
        each.assign(kind=np.where(each["group"] == 0, base, "c"))
        for each, base in ((before, "a"), (after, "b"))
    ]
    rows = change(frames, panel_spec(), table("regression", "pay", predictors=["kind"]))
    assert rows["estimate"].isna().all() and rows["note"].str.contains("different base categories").all()


@pytest.mark.parametrize("ask", [change, average])
def test_a_row_that_one_wave_must_hide_is_hidden(ask):
    before, after = (
        each.assign(is_rare=each.index < size) for each, size in zip(panel(), (4, 100), strict=True)
    )
    spec = panel_spec(publication={"min_records": 10})
    rows = ask([before, after], spec, table("mean", "pay", by=["is_rare"]), table("percent", "is_rare"))
    assert rows["status"].tolist() == ["published", "suppressed", "suppressed", "suppressed"]
    assert rows[1:][["estimate", "se", "ci_low", "n", "imputed_share"]].isna().all(axis=None)


def test_an_average_can_pass_the_reliability_rules_that_its_waves_fail():
    frames = [panel(1, seed=seed)[0] for seed in range(6)]
    spec, rare = panel_spec(publication={"rules": ["nces"]}), table("mean", "hours > 36.5")
    assert set(pd.concat(levels(frames, spec, rare))["status"]) - {"published"}
    [row] = average(frames, spec, rare, independent=True).itertuples()
    assert row.status == "published"
    assert row.ci_high - row.estimate > row.estimate - row.ci_low > 0


@pytest.mark.parametrize(
    ("keys", "part"),
    [
        ({"input": {"id": "id", "where": "hours > 28"}}, "`input.where`"),
        ({"design": BY_PSU | {"weight": "hours"}}, "the weight"),
        ({"design": DESIGNS["calibrated"]}, "`design.calibration`"),
        ({"items": {"pay": {"type": "number", "range": [0, 25]}}}, "the item pay"),
        ({"edits": [{"name": "high", "rule": "pay < 25", "on_fail": "blank"}]}, "the edits of pay"),
        ({"edits": [{"name": "high", "rule": "pay < 25", "on_fail": "warn"}]}, None),
    ],
)
def test_a_change_to_the_spec_that_can_break_the_series_is_noted(keys, part):
    [note] = change(panel(1) * 2, [panel_spec(), panel_spec(**keys)])["note"]
    assert f"specs differ in {part}," in note if part else "specs differ" not in note


def spec_with(cap="pay < cap", limit=30, adult=25, band=30, filter_range=(0, 99), **source):
    return panel_spec(
        input={"id": "id"} | source,
        derived={"cap": f"{limit} + stratum", "adult": f"hours > {adult}", "band": f"weight * 15 > {band}"},
        items={"hours": NUMBER | {"range": filter_range}, "pay": NUMBER | {"universe": "adult"}},
        edits=[{"name": "high", "rule": cap, "on_fail": "blank"}],
        imputation={"steps": [{"items": ["hours"]}, {"items": ["pay"], "cells": ["band", "kind"]}]},
    )


@pytest.mark.parametrize(
    ("keys", "part"),
    [
        ({"limit": 25}, "the derived column cap"),
        ({"adult": 28}, "the derived column adult"),
        ({"band": 25}, "the derived column band"),
        ({"filter_range": (0, 35)}, "the item hours"),
        ({"null_values": ["none"]}, "`input.null_values`"),
        ({"recode": {"kind": {"k2": "k1"}}}, "`input.recode` for kind"),
        ({"cap": "pay<cap"}, None),
    ],
)
def test_so_is_a_change_to_what_the_item_rests_on(keys, part):
    [frame] = panel(1)
    frame["kind"] = "k" + frame["group"].astype(str)
    [note] = change([frame, frame], [spec_with(), spec_with(**keys)])["note"]
    assert f"specs differ in {part}," in note if part else "specs differ" not in note


def test_a_calibrated_count_has_no_change():
    rows = change(panel(), panel_spec(DESIGNS["calibrated"]), table("count", by=["group"]))
    assert (rows[["estimate", "ci_low", "ci_high"]] == 0).all(axis=None)


def test_a_replaced_psu_costs_other_strata_no_degrees_of_freedom_and_no_correction():
    before, after = panel(rotates="nothing", missing=0)
    spec, question = panel_spec(DESIGNS["finite"]), table("total", "pay", by=["stratum < 4"])
    same = change([before, after], spec, question)
    after.loc[:9, ["id", "psu"]] += [1, 9]
    rows = change([before, after], spec, question)
    assert rows["se"][0] == pytest.approx(same["se"][0]) and rows["df"][0] >= same["df"][0] > 10
    assert rows["note"].str.contains("no finite population correction").tolist() == [False, True]


@pytest.mark.parametrize("step", [2, 10])
def test_successive_differences_keep_the_gain_of_their_order_when_the_sample_grows(step):
    """Nearly all of the variation is along the order, and the new records are spread evenly over it."""
    random = np.random.default_rng(0)
    # It ends where it began, since successive differences also compare the last record with the first.
    trend = 10 * np.sin(np.linspace(0, 2 * np.pi, 1000))
    after = pd.DataFrame({"id": range(1000), "pay": trend + random.normal(size=1000)})
    before = after[after["id"] % step > 0]
    spec = panel_spec({"weight": "1", "replicates": {"method": "sdr", "sort": "id"}}, imputation={}, items={})
    [row] = change([before, after], spec, independent=False).itertuples()
    assert row.se == pytest.approx(np.sqrt(1 / len(before) - 1 / 1000), rel=0.3)


def test_a_new_definition_or_label_is_noted():
    specs = [
        panel_spec(derived={"is_high": f"pay > {limit}"}, labels={"group": {"values": {0: word}}})
        for limit, word in ((20, "young"), (21, "old"))
    ]
    notes = change(panel(), specs, table("mean", "is_high", by=["group"]))["note"]
    assert notes.str.contains("specs differ in the derived column is_high").all()
    assert notes.str.contains("labels differ").tolist() == [True, False, False]
    assert not change(panel(), specs, table("mean", "pay"))["note"].any()


@pytest.mark.parametrize("is_exact", [True, False])
def test_values_that_are_carried_forward_are_noted_unless_the_rule_is_exact(is_exact):
    before, after = panel(rotates="nothing")
    if is_exact:
        after["pay"] = after["pay"].mask(before["pay"].notna() & after["pay"].notna(), before["pay"])
    spec = panel_spec(
        input={"id": "id", "previous": {"columns": ["pay"]}},
        items={
            "pay": {
                "type": "number",
                "deduce": [{"when": "previous_pay is not null", "value": "previous_pay"}],
            }
        },
    )
    assert ("a real change shows late" in change([before, after], spec)["note"][0]) != is_exact


def test_a_bias_that_all_waves_share_stays_in_the_average_and_cancels_in_a_change():
    frames = [panel(1, missing=0, seed=seed)[0] for seed in range(8)]
    random = np.random.default_rng(0)
    frames = [
        each.assign(pay=each["pay"].mask(random.random(320) < np.where(each["hours"] > 30, 0.25, 0.15)))
        for each in frames
    ]
    spec = panel_spec(BY_PSU | {"independent_waves": True}, diagnostics={})
    [row] = average(frames, spec).itertuples()
    assert row.bias == pytest.approx(pd.concat(levels(frames, spec, table("mean", "pay")))["bias"].mean())
    assert "imputation may bias it by -" in row.note and "hours" in row.note
    assert "bias" not in change(frames[:2], spec)["note"][0]


def test_a_small_variance_that_rests_on_one_replaced_psu_has_one_degree_of_freedom():
    [before] = panel(1, missing=0)
    after = before.copy()
    after.loc[:9, ["id", "psu", "pay"]] += [1, 9, 1]
    assert change([before, after])["df"][0] == pytest.approx(1, abs=0.5)


def test_a_join_that_drops_records_is_noted_and_the_order_of_codes_is_not(tmp_path):
    frames = panel()
    pd.DataFrame({"stratum": range(7), "price": 1}).to_csv(tmp_path / "prices.csv", index=False)
    specs = [
        panel_spec(
            input={
                "id": "id",
                "join": [{"path": str(tmp_path / "prices.csv"), "by": "stratum", "unmatched": what}],
            },
            items={"pay": NUMBER | {"missing": codes}},
        )
        for what, codes in (("keep", [-8, -9]), ("drop", [-9, -8]))
    ]
    assert re.findall("specs differ in (.*?),", change(frames, specs)["note"][0]) == [
        "the joins that drop records"
    ]


@pytest.mark.parametrize(("part", "rate"), [(0.25, 0.3), (0.5, 0.1), (1, 0.075)])
def test_successive_differences_count_chance_absences_in_one_part_of_the_order(part, rate):
    """No value changes, so who is absent is all that moves the mean."""
    random, place = np.random.default_rng(0), np.arange(800)
    frame = pd.DataFrame({"id": place, "pay": np.sin(place / 800 * 2 * np.pi) + random.normal(size=800) / 10})
    spec = panel_spec({"weight": "1", "replicates": {"method": "sdr", "sort": "id"}}, imputation={}, items={})
    stays = random.random((2000, 800)) > rate * (place < part * 800)
    found = [change([frame, frame[each]], spec, independent=False)["se"][0] for each in stays[:8]]
    assert np.mean(found) == pytest.approx(np.std(stays @ frame["pay"] / stays.sum(axis=1)), rel=0.15)


@pytest.mark.parametrize(
    ("rate", "are_substitutes"), [(0.03, True), (0.15, True), (0.45, True), (0.15, False)]
)
def test_successive_differences_tell_substitutes_from_units_that_leave_and_enter_apart(rate, are_substitutes):
    random, place = np.random.default_rng(0), np.arange(600)
    spec = panel_spec(
        {"weight": "1", "replicates": {"method": "sdr", "sort": "place"}}, imputation={}, items={}
    )

    def draw():
        pay = np.sin(place / 600 * 2 * np.pi) + random.normal(size=(2, 600)) / 10
        leaves, enters = random.random((2, 600)) < rate
        later = np.concatenate([place[~leaves], 600 + place[leaves if are_substitutes else enters]])
        return [{"id": each, "place": each % 600, "pay": pay.ravel()[each]} for each in (place, later)]

    found = [change([*map(pd.DataFrame, draw())], spec, independent=False)["se"][0] for _ in range(8)]
    true = np.std(
        [after["pay"].mean() - before["pay"].mean() for before, after in (draw() for _ in range(2000))]
    )
    assert np.mean(found) == pytest.approx(true, rel=0.15)
