"""Waves that follow each other: the carried deck, and what a revision makes stale."""

import pandas as pd
import pytest
import yaml

import hotdeck
from connected import CONNECTED, NAN, write_wave
from surveys import NUMBER, listed

pytestmark = pytest.mark.long


def test_connected_waves(flows, tmp_path, hotdeck_command):
    spec, out = tmp_path / "survey.yaml", tmp_path / "out"
    spec.write_text(yaml.safe_dump(CONNECTED))
    write_wave(tmp_path, 9, [1, 2, 3, NAN, 5, 6, 7, 8])
    write_wave(tmp_path, 10, [NAN, 12, 13, NAN, NAN, NAN, 17, 18], same_job=[0, 0, 0, 1, 0, 1, 0, 0])
    write_wave(tmp_path, 11, [NAN, 22, 23, 24, 25, 26, 27, 28])
    with pytest.raises(hotdeck.HotdeckError, match="takes values from the wave 9, which has no release"):
        flows.launch_wave(spec, "10", out, None)

    first, second, third = map(hotdeck.open_release, flows.launch_backfill(spec, None, None, out, None))
    # The fourth record's own last value was imputed, so it is not deduced from.
    assert listed(second.completed["pay"]) == [3, 12, 13, 13, 8, 6, 17, 18]
    assert second.completed["pay_flag"][5] == "deduced"
    assert listed(second.donors["donor_id"]) == ["9/3", "3", "9/8"]
    assert "25% of the values of pay come from `start: previous-wave`" in second.estimates["note"][0]
    assert first.manifest["previous"] is None
    assert third.manifest["previous"] == {"wave": "10", "release": "r001"}
    in_memory = hotdeck.run(hotdeck.load_spec(spec), wave="10", previous=first)
    pd.testing.assert_frame_equal(in_memory.estimates, second.estimates)
    for key in ("missing", "skip"):
        settings = CONNECTED | {"items": {"pay": NUMBER | {key: [3]}}}
        (tmp_path / "coded.yaml").write_text(yaml.safe_dump(settings))
        coded = hotdeck.run(hotdeck.load_spec(tmp_path / "coded.yaml"), wave="10", previous=first)
        assert coded.completed["pay"][0] == 2
    assert hotdeck_command("verify", second.path, "--inputs", tmp_path)[0] == 0
    assert second.estimate("mean", "pay")["se"].tolist() == second.estimates["se"].tolist()

    write_wave(tmp_path, 9, [1, 2, 4, NAN, 5, 6, 7, 8])
    flows.launch_wave(spec, "9", out, None)
    assert {path.parent.name for path in out.glob("*/*/stale")} == {"10", "11"}
    assert "▲ stale" in (out / "dashboard.html").read_text()
    releases = flows.launch_backfill(spec, "10", None, out, None)
    assert [each.name for each in releases] == ["r002", "r002"] and not list(out.glob("*/*/stale"))
    assert hotdeck.open_release(releases[0]).completed["pay"][0] == 4


def test_a_value_that_was_deduced_from_an_imputed_one_is_not_carried(flows, tmp_path):
    settings = CONNECTED | {
        "input": {"path": "{wave}.csv", "id": "id", "previous": {"columns": ["yearly"]}},
        "items": {"pay": NUMBER, "yearly": NUMBER | {"deduce": [{"when": "true", "value": "12 * pay"}]}},
        "imputation": {"steps": [{"items": ["pay"]}]},
    }
    spec = tmp_path / "survey.yaml"
    spec.write_text(yaml.safe_dump(settings))
    frame = pd.DataFrame({"id": range(8), "pay": [1, 2, 3, NAN, 5, 6, 7, 8], "yearly": [12, *[NAN] * 7]})
    for wave in "12":
        frame.to_csv(tmp_path / f"{wave}.csv", index=False)
    first = hotdeck.open_release(flows.launch_wave(spec, "1", tmp_path / "out", None))
    second = hotdeck.run(hotdeck.load_spec(spec), wave="2", previous=first)
    assert first.completed["yearly_flag"][3] == "deduced"
    assert listed(second.completed["previous_yearly"]) == [12, 24, 36, None, 60, 72, 84, 96]


def test_a_carried_donor_moves_with_its_own_psu(flows, tmp_path):
    """In each stratum and replicate, one PSU has 12 and 10 and the other 36 and 30. They differ by 44."""
    settings = {
        "input": {"path": "{wave}.csv", "id": "id"},
        "design": {"weight": 1, "strata": "stratum", "psu": "psu", "replicates": {"method": "brr"}},
        "items": {"pay": NUMBER},
        "imputation": {
            "steps": [{"items": ["pay"], "cells": ["stratum"], "min_donors": 1, "start": "previous-wave"}]
        },
        "tables": [{"name": "pay", "statistic": "total", "of": "pay"}],
    }
    spec = tmp_path / "survey.yaml"
    spec.write_text(yaml.safe_dump(settings))
    frame = pd.DataFrame({"id": range(28)}).assign(stratum=lambda f: f["id"] // 4, psu=[0, 0, 1, 1] * 7)
    frame.assign(pay=[12, 12, 36, 36] * 7).to_csv(tmp_path / "1.csv", index=False)
    frame.assign(pay=[NAN, 10, NAN, 30] * 7).to_csv(tmp_path / "2.csv", index=False)
    first = hotdeck.open_release(flows.launch_wave(spec, "1", tmp_path / "out", None))
    second = hotdeck.run(hotdeck.load_spec(spec), wave="2", previous=first)
    assert second.estimates["se"][0] == pytest.approx(44 * 7**0.5)
