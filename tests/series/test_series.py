"""`open_series` and its commands, on two waves that hotdeck 0.1.0 published."""

import io
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest
import yaml
from panels import average, change

import hotdeck
from surveys import table

pytestmark = pytest.mark.filterwarnings("ignore::hotdeck.HotdeckWarning")

KEPT = Path(__file__).parents[1] / "kept/format-1-panel"


@pytest.fixture
def survey(tmp_path):
    return shutil.copytree(KEPT / "survey", tmp_path / "survey")


def test_old_releases_give_what_their_inputs_give_now(hotdeck_command):
    spec = yaml.safe_load((KEPT / "survey.yaml").read_text("utf-8"))
    frames = [pd.read_csv(KEPT / f"2027-0{month}.csv") for month in (1, 2)]
    series, numbers = hotdeck.open_series(KEPT / "survey"), ["estimate", "se", "se_naive", "ci_low", "df"]
    assert series.waves == ("2027-01", "2027-02")
    for ask, waves in ((change, "2027-02 - 2027-01"), (average, "2027-01 to 2027-02")):
        status, output, _ = hotdeck_command(ask.__name__, KEPT / "survey", "mean", "pay", "--by", "group")
        rows = pd.read_csv(io.StringIO(output))
        assert status == 0 and set(rows["waves"]) == {waves}
        pd.testing.assert_frame_equal(
            rows[numbers], ask(frames, spec, table("mean", "pay", by=["group"]))[numbers]
        )
    before, after = (
        hotdeck.open_release(KEPT / "survey" / each).estimates["estimate"][0] for each in series.waves
    )
    with pytest.warns(hotdeck.HotdeckWarning, match="hotdeck 0.1.0"):
        assert series.change("mean", "pay")["estimate"][0] == pytest.approx(after - before)


def test_a_list_gives_the_order(survey, hotdeck_command):
    first, second = survey / "2027-01", survey / "2027-02/r001"
    forward = hotdeck.open_series([hotdeck.open_release(first), second]).change(
        "total", "pay", independent=True
    )
    _, output, _ = hotdeck_command("change", second, "total", "pay", "--release", first, "--independent")
    [back] = pd.read_csv(io.StringIO(output)).itertuples()
    assert (-back.estimate, back.se) == pytest.approx((forward["estimate"][0], forward["se"][0]))
    assert (back.waves, back.paired_by) == ("2027-01 - 2027-02", "nothing")
    shutil.copytree(second, second.with_name("r002"))
    assert hotdeck.open_series([second, second.parent]).waves == ("2027-02/r001", "2027-02/r002")


def test_no_lag_passes_over_a_wave_without_a_release(survey):
    (survey / "2027-03").mkdir()
    (survey / "2027-03/last_run.json").write_text("{}")
    shutil.copytree(survey / "2027-01", survey / "2027-04")
    series = hotdeck.open_series(survey)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert series.change("count")["waves"].tolist() == ["2027-02 - 2027-01"]
    assert "a change is left out. The wave 2027-03 has no release" in str(caught[0].message)
    with pytest.raises(hotdeck.HotdeckError, match="2027-03 has no release"):
        series.average("count")
    shutil.rmtree(survey / "2027-03")
    [note] = hotdeck.open_series(survey).change("count", first="2027-04")["note"]
    assert "a wave seems to be missing between 2027-02 and 2027-04" in note


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda series: series.change("count", lag=2), "lag of 2 cannot be had from 2 waves"),
        (lambda series: series.change("count", lag="1"), "whole number"),
        (lambda series: series.change("count", last="2027-01"), "first wave that has a change"),
        (lambda series: series.change("count", independent="no"), "True or False"),
        (lambda series: series.change("mean", "py"), "In the wave 2027-01: .*Did you mean `pay`"),
        (lambda series: series.change("mean", "pay", method="spilt"), "method"),
        (lambda series: series.average("count", first="2027-1"), "no wave 2027-1. Did you mean"),
        (lambda series: series.average("count", first="2027-02"), "at least two waves"),
        (lambda series: series.average("count", first="2027-02", last="2027-01"), "Swap"),
        (lambda _: hotdeck.open_series(KEPT), "holds no waves"),
        (lambda _: hotdeck.open_series([]), "needs a survey's folder"),
        (lambda _: hotdeck.open_series([KEPT / "survey/2027-01"] * 2), "in the list twice"),
    ],
)
def test_a_bad_question_names_its_cause(ask, cause):
    with pytest.raises(hotdeck.HotdeckError, match=cause):
        ask(hotdeck.open_series(KEPT / "survey"))


def test_names_that_do_not_show_their_order_are_refused(survey):
    (survey / "2027-01").rename(survey / "march")
    (survey / "2027-02").rename(survey / "april")
    with pytest.raises(hotdeck.HotdeckError, match="do not show their order"):
        hotdeck.open_series(survey)
