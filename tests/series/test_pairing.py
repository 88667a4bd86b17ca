"""What waves are paired by, and the stops where the files cannot show it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from panels import BY_ID, BY_PSU, average, change, levels, panel, panel_spec, sources

import hotdeck
from hotdeck.release.wave_names import gaps
from hotdeck.series.comparison import Comparison
from surveys import table

pytestmark = pytest.mark.long

KEY = "`design.independent_waves: true`"
MEAN = table("mean", "pay")
SUPPLIED = {"weight": "weight", "replicates": {"method": "bootstrap", "columns": "r{1..20}"}}


def refusal(frames, spec, **keys):
    with pytest.raises(hotdeck.HotdeckError) as caught:
        change(frames, spec, **keys)
    return str(caught.value)


def without_psus(frames):
    return [each.drop(columns="psu") for each in frames]


def with_weights(frame, seed=0):
    factors = 2.0 * np.random.default_rng(seed).integers(2, size=(32, 20))[frame["id"] // 100]
    return frame.assign(**{f"r{number + 1}": frame["weight"] * factors[:, number] for number in range(20)})


@pytest.mark.parametrize(
    ("rotates", "design", "by"),
    [("persons", BY_PSU, "PSU"), ("PSUs", BY_PSU, "PSU"), ("persons", BY_ID, "id")],
)
def test_a_rotating_panel_is_paired_without_a_note(rotates, design, by):
    frames, spec = panel(4, rotates, missing=0), panel_spec(design)
    frames = frames if by == "PSU" else without_psus(frames)
    for ask, some, (low, high) in ((change, frames[:2], (0.3, 0.8)), (average, frames, (1.2, 2))):
        [paired], [apart] = (ask(some, spec, independent=each).itertuples() for each in (None, True))
        assert (paired.paired_by, paired.note) == (by, "")
        assert low < paired.se / apart.se < high


def test_waves_without_ids_or_psus_must_be_declared_independent():
    spec = panel_spec(BY_ID, input={})
    assert "nothing to be paired by" in (text := refusal(panel(), spec)) and KEY in text
    assert "nothing to be paired by" in refusal(panel(), spec, independent=False)
    assert change(without_psus(panel()), spec, independent=True)["note"][0] == ""


@pytest.mark.parametrize("order", ["weight", "group", "hours"])
def test_row_numbers_are_not_taken_for_the_same_people(order):
    """Not even where both files are sorted, so that equal row numbers have like values."""
    frames = [
        panel(1, seed=seed)[0].sort_values(order).assign(id=range(320), serial=range(320)) for seed in (1, 2)
    ]
    assert "numbered anew" in (text := refusal(frames, panel_spec(BY_ID))) and KEY in text
    assert change(frames, panel_spec(BY_ID), independent=False)["paired_by"][0] == "id"
    assert "independent" not in change(frames, panel_spec(BY_ID), independent=True)["note"][0]


@pytest.mark.parametrize("source", [{"id": "row"}, {"id": ["household", "line"]}, {}])
def test_households_that_are_numbered_anew_are_not_taken_for_the_same_psus(source):
    random = np.random.default_rng(0)
    traits = pd.DataFrame({"age": random.integers(18, 80, 800), "pay": random.normal(size=800), "group": 0})
    # Every household has an adult and then a child.
    traits = traits.assign(line=traits.index % 2, age=traits["age"] // (1 + 4 * (traits.index % 2)))
    lasting = [
        traits[start : start + 640].assign(household=lambda each: each.index // 2) for start in (0, 160)
    ]
    lasting = [each.assign(stratum=0, row=range(640)) for each in lasting]
    spec = panel_spec({"weight": "1", "psu": "household", "replicates": BY_ID["replicates"]}, input=source)
    assert change(lasting, spec)["paired_by"][0] == "PSU"
    anew = [each.assign(household=np.arange(640) // 2) for each in lasting]
    assert "PSUs are numbered anew" in refusal(anew, spec)


def test_supplied_weights_that_differ_for_a_few_units_are_noted():
    before, after = panel()
    after = pd.concat([with_weights(after, 1)[:20], with_weights(after)[20:]])
    assert (
        "replicate factors differ" in change([with_weights(before), after], panel_spec(SUPPLIED))["note"][0]
    )


@pytest.mark.parametrize("is_listed", [True, False])
@pytest.mark.parametrize("later", [1, 2])
def test_a_redesign_parts_the_waves_before_it_from_those_after(is_listed, later):
    """The fresh sample has the old one's labels."""
    old, new, spec = panel(), panel(later, seed=1), panel_spec(input={})
    specs = [spec] * (2 + later)
    place, said = (-1, ["w2"]) if is_listed else (2, True)
    specs[place] = panel_spec(BY_PSU | {"independent_waves": said}, input={})
    [first], [second] = (
        average(old, spec)["se"],
        (average(new, spec) if later > 1 else levels(new, spec, MEAN)[0])["se"],
    )
    [row] = average([*old, *new], specs).itertuples()
    assert (row.paired_by, row.note) == ("PSU", "")
    assert row.se == pytest.approx(np.hypot(2 * first, later * second) / (2 + later))
    [row] = change([*old, *new], specs).itertuples()
    apart = [each["se"][0] for each in levels([old[0], new[-1]], spec, MEAN)]
    assert (row.paired_by, row.se) == ("nothing", pytest.approx(np.hypot(*apart)))


@pytest.mark.parametrize(
    ("regions", "leaves"), [(range(9), 0.005), (range(9), 0.03), (range(9), 0.08), ([4, 5], 0.25)]
)
def test_units_that_are_numbered_anew_in_their_old_order_are_noted_or_refused(regions, leaves):
    """The first of each region keep their numbers, and so the file as a whole is alike in both waves."""
    random = np.random.default_rng(0)
    people = pd.DataFrame({"id": range(1800), "age": random.integers(90, size=1800), "group": 0, "weight": 1})
    people = people.assign(stratum=people["id"] // 200, pay=random.normal(size=1800))
    lasting = [people[random.random(1800) > leaves] for _ in range(2)]
    lasting = [each.assign(pay=each["pay"] + random.normal(size=len(each)) / 2) for each in lasting]
    anew = [
        each.assign(
            id=each["id"].mask(
                each["stratum"].isin(regions), 200 * each["stratum"] + each.groupby("stratum").cumcount()
            )
        )
        for each in lasting
    ]
    spec = panel_spec(BY_ID)
    assert change(lasting, spec)["note"][0] == change(anew, spec, independent=False)["note"][0] == ""
    try:
        said = change(anew, spec)["note"][0]
    except hotdeck.HotdeckError as error:
        said = str(error)
    assert "numbered anew" in said


def test_labels_that_gain_leading_zeros_are_not_taken_for_new_units():
    before, after = (each.assign(psu=each["id"] // 100) for each in panel())
    assert "leading zeros" in refusal(
        [before, after.assign(psu=after["psu"].map("{:02}".format))], panel_spec(input={})
    )


def test_waves_that_share_nothing_stop_unless_the_waves_between_link_them():
    frames = panel(5, "PSUs")
    assert "no PSU in common" in (text := refusal(frames[::4], panel_spec())) and KEY in text
    assert change(frames).equals(change(frames[::4], independent=False).assign(waves="w4 - w0"))


def test_psus_that_are_labelled_anew_are_found_by_the_ids():
    before, after = panel()
    frames = [before, after.assign(psu=(after["psu"] + 1) % 4)]
    assert "100% of the units that are in both have another stratum or PSU" in refusal(frames, panel_spec())
    assert "count as new" in change(frames, independent=False)["note"][0]


def test_strata_that_are_labelled_anew_are_found_by_the_psus():
    before, after = (each.assign(psu=each["id"] // 100) for each in panel())
    frames = [before, after.assign(stratum=after["stratum"].replace({0: 9}))]
    assert (
        "12% of the units in both waves changed their stratum"
        in change(frames, panel_spec(input={}))["note"][0]
    )


def test_labels_match_whatever_their_type_and_the_order_of_the_file():
    before, after = panel(rotates="PSUs")
    other = after.astype({"psu": float, "stratum": str}).sample(frac=1, random_state=0)
    assert change([before, other])["se"][0] == pytest.approx(change([before, after])["se"][0])


def test_supplied_weights_are_paired_column_by_column():
    frames = [with_weights(each) for each in panel(missing=0)]
    columns = ["weight", *(f"r{number + 1}" for number in range(20))]
    before, after = (each["pay"] @ each[columns] / each[columns].sum() for each in frames)
    [row] = change(frames, panel_spec(SUPPLIED)).itertuples()
    assert row.se**2 == pytest.approx(np.mean(((after - before).iloc[1:] - row.estimate) ** 2))
    assert (row.paired_by, row.note) == ("replicate weights", "")
    without_ids = panel_spec(SUPPLIED, input={})
    assert "no id or PSU shows" in change(frames, without_ids)["note"][0]
    assert change(frames, without_ids, independent=False)["note"][0] == ""


def test_supplied_weights_that_do_not_go_together_are_refused():
    before, after = panel()
    spec = panel_spec(SUPPLIED)
    assert "unrelated replicate factors" in refusal([with_weights(before), with_weights(after, 1)], spec)
    frames = [with_weights(before), with_weights(after)]
    fewer = panel_spec(SUPPLIED | {"replicates": {"method": "bootstrap", "columns": "r{1..12}"}})
    assert "20 bootstrap replicates and 12 bootstrap replicates" in refusal(frames, [spec, fewer])
    assert "some are made here" in refusal(frames, [spec, panel_spec()])
    assert "only one has `design.psu`" in refusal(frames, [panel_spec(BY_ID), panel_spec()])


@pytest.mark.parametrize(
    ("names", "missing_after"),
    [
        ("2026-11 2026-12 2027-01 2027-03", ["2027-01"]),
        ("202611 202612 202701 202703", ["202701"]),
        ("2026Q3 2026Q4 2027Q1 2027Q3", ["2027Q1"]),
        ("1 2 3 5", ["3"]),
        ("2026-09 2026-12 2027-03", []),
        ("2026-1 2026-2 2027-1", []),
        ("2012 2014 2016", []),
        ("2026-w51 2026-w52 2027-w01", []),
        ("20261130 20261231 20270131", []),
    ],
)
def test_a_gap_in_the_names_of_the_waves(names, missing_after):
    assert [before for before, _ in gaps(names.split())] == missing_after


@pytest.mark.parametrize(
    ("redesign", "waves", "by"),
    [
        ("2027-03", ["2027-02", "2027-04"], "nothing"),
        ("2027-03", ["2027-04", "2027-02"], "nothing"),
        ("2027-3", ["2027-02", "2027-03"], "nothing"),
        ("2027-3", ["2027-03", "2027-04"], "PSU"),
        ("2027-03", ["2027-04", "2027-03"], "PSU"),
        ("2027-03", ["2027-01", "2027-02"], "PSU"),
        ("april", ["march", "april"], "nothing"),
        ("april", ["april", "may"], "PSU"),
    ],
)
def test_a_redesign_counts_by_its_place_among_the_names(redesign, waves, by):
    spec = panel_spec(BY_PSU | {"independent_waves": [redesign]}, input={})
    pair = [replace(each, name=name) for each, name in zip(sources(panel(), spec), waves, strict=True)]
    comparison = Comparison([MEAN], pair[1].settings, None)
    for rows in (comparison.change(*pair), comparison.average(pair)):
        assert rows["paired_by"].to_pylist() == [by]


def test_a_file_that_is_delivered_twice_is_noted():
    first, second = panel()
    spec = panel_spec(input={"id": "id", "previous": {"columns": ["pay"]}})
    frames = [each.assign(month=month) for month, each in enumerate([first, second, first[::-1]])]
    for ask in (change, average):
        assert "w0 and w2 seem to have the same records" in ask(frames, spec)["note"][0]
    assert "same records" not in change([first, first.assign(hours=first["hours"] + 1)], spec)["note"][0]
