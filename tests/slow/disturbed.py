"""A schedule under a seeded mix of faults: python disturbed.py FOLDER SEED...

Each run is a process of its own on the configured Prefect server. It is forked from this one, which spares the imports.
Whatever happened, a few scheduled runs must publish every sound wave as an undisturbed run does, and must fail with
the cause for as long as a wave's input is bad.
"""

import itertools
import logging
import os
import random
import shutil
import signal
import sys
import traceback
from pathlib import Path

import yaml

from connected import CONNECTED, INDEPENDENT, NAN, write_wave
from hotdeck.flows.wave import run_wave
from hotdeck.flows.waves import backfill, run_new_waves
from hotdeck.release.folder import releases_in
from hotdeck.release.manifest import all_damage
from releases import assert_same_results

WAVES = ("1", "2", "3")
# About as many as one wave's run has.
MOMENTS = 32


def die_at(moment):
    """A moment is a line of progress, or the instant before a file or a release is renamed into place."""
    moments = itertools.count()

    def count(*_):
        if next(moments) == moment:
            os.kill(os.getpid(), signal.SIGKILL)

    progress = logging.getLogger("hotdeck.progress")
    progress.setLevel(logging.INFO)
    progress.addFilter(count)
    sys.addaudithook(lambda event, _: event == "os.rename" and count())


def in_a_process(call, kill_at=None):
    """None if it succeeded, else `killed` or its error."""
    reader, writer = os.pipe()
    if not (child := os.fork()):
        try:
            if kill_at is not None:
                die_at(kill_at)
            call()
        except BaseException as error:
            os.write(writer, "".join(traceback.format_exception_only(error)).encode())
        finally:
            os._exit(0)
    os.close(writer)
    with os.fdopen(reader) as pipe:
        error = pipe.read()
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL), status
    return "killed" if status else error or None


class Survey:
    def __init__(self, folder, seed):
        self.folder, self.random, self.is_connected = folder, random.Random(seed), seed % 3 > 0
        self.spec, self.out = folder / "survey.yaml", folder / "out"
        self.bad = set()
        folder.mkdir()
        self.has_changes = seed % 2 == 0
        output = {"output": {"changes": [1]}} if self.has_changes else {}
        self.spec.write_text(yaml.safe_dump((CONNECTED if self.is_connected else INDEPENDENT) | output))
        for wave in WAVES:
            self.correct(wave)

    def tick(self, kill_at=None):
        return in_a_process(lambda: run_new_waves(self.spec, self.out, 0), kill_at)

    def kill(self, _):
        return self.tick(self.random.randrange(2 * MOMENTS))

    def run_by_hand(self, wave):
        kill_at = self.random.choice([None, self.random.randrange(MOMENTS)])
        return in_a_process(lambda: run_wave(self.spec, wave, self.out), kill_at)

    def correct(self, wave):
        pay = [NAN if at in (0, 4) and wave != "1" else self.random.randrange(100) for at in range(8)]
        write_wave(self.folder, wave, pay, same_job=[1, *[0] * 7])
        self.bad.discard(wave)

    def damage_input(self, wave):
        text = self.random.choice(["", "id,cell,pay,same_job\n1,a,lots,0\n", "id,ce"])
        (self.folder / f"{wave}.csv").write_text(text)
        self.bad.add(wave)

    def damage_output(self, wave):
        folder = self.out / "survey" / wave
        kinds = [[folder / name] for name in ("warehouse.duckdb", "last_run.json", "latest")]
        for release in releases_in(folder):
            kinds += [[release], [release / "manifest.json"], sorted(release.rglob("*.*"))]
        if not (kinds := [paths for paths in kinds if paths and paths[0].exists()]):
            return None
        path = self.random.choice(self.random.choice(kinds))
        how = self.random.choice(["deleted", "cut short", "overwritten"])
        if path.is_dir():
            shutil.rmtree(path)
        elif how == "deleted":
            path.unlink()
        else:
            content = path.read_bytes()
            half = len(content) // 2
            path.write_bytes(
                content[:half] + self.random.randbytes(len(content) - half) * (how == "overwritten")
            )
        return path.relative_to(folder), how

    def disturb(self):
        faults = [self.kill, self.run_by_hand, self.correct, self.damage_input, self.damage_output]
        print("early run", self.run_by_hand(self.random.choice(WAVES[1:])))
        print("tick", self.tick(self.random.choice([None, self.random.randrange(3 * MOMENTS)])))
        for fault in self.random.choices(faults, [3, 1, 2, 1, 6], k=9):
            wave = self.random.choice(WAVES)
            print(fault.__name__, wave, fault(wave))

    def check(self):
        """The waves that take values from a bad one are checked once that is corrected."""
        published = {}
        if self.bad:
            first = min(self.bad)
            for _ in range(2):
                print("tick", error := self.tick())
                assert error and f"The wave {first}: " in error and "The dashboard" not in error
            sound = [wave for wave in WAVES if wave < first or not (self.is_connected or wave in self.bad)]
            assert not [wave for wave in sound if f"The wave {wave}: " in error]
            published = {wave: self.latest(wave) for wave in sound}
            if self.has_changes:
                # Its change since a bad wave is left out, or is that of the wave's earlier input.
                published = {
                    wave: each for wave, each in published.items() if str(int(wave) - 1) not in self.bad
                }
            for wave in sorted(self.bad):
                self.correct(wave)
        assert (error := self.tick()) is None, error
        assert in_a_process(lambda: backfill(self.spec, out=self.folder / "undisturbed")) is None
        for wave, release in [*published.items(), *((wave, self.latest(wave)) for wave in WAVES)]:
            assert_same_results(release, self.folder / "undisturbed/survey" / wave / "r001")
        assert not list(self.out.glob("*/*/stale"))
        assert (self.latest("3") / "changes.csv").exists() == self.has_changes

    def latest(self, wave):
        folder = self.out / "survey" / wave
        release = folder / (folder / "latest").read_text().strip()
        assert release == releases_in(folder)[-1] and not all_damage(release)
        return release


if __name__ == "__main__":
    import great_expectations  # noqa: F401

    for seed in map(int, sys.argv[2:]):
        print("seed", seed, flush=True)
        survey = Survey(Path(sys.argv[1]) / str(seed), seed)
        survey.disturb()
        survey.check()
