"""Kills, early runs, corrected files and damaged files in a seeded mix. disturbed.py has the checks."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.operations

# An even seed publishes changes. Seed 2 deletes a release that a later wave rests on, and then corrects its input.
SEEDS = os.environ.get("HOTDECK_FAULT_SEEDS", "2").split()


@pytest.mark.parametrize("seed", SEEDS)
def test_the_schedule_publishes_what_it_can_or_fails_with_the_cause(server, tmp_path, seed):
    script = Path(__file__).with_name("disturbed.py")
    env = server.env | {"PYTHONPATH": str(script.parents[1]), "PREFECT_LOGGING_LEVEL": "CRITICAL"}
    done = subprocess.run(
        [sys.executable, "-P", script, tmp_path, seed], env=env, capture_output=True, text=True, timeout=900
    )
    print(done.stdout)
    assert done.returncode == 0, done.stderr
