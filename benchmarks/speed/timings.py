"""hotdeck's own times. Each function is meant for a fresh process, so that the peak memory is its own."""

import json
import multiprocessing
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hotdeck
from hotdeck.pipeline import impute_full_sample
from hotdeck.tabulation.rows import tabulate
from hotdeck.threads import THREADS
from hotdeck.variance.registry import methods_for
from hotdeck.variance.replicate_blocks import reimpute
from speed.jobs import Job, Keys

_HOTDECK = [sys.executable, "-m", "hotdeck"]
_EMPTY_FLOW = "from prefect import flow; flow(name='empty')(lambda: None)()"
TRIES = 3
REJECTION_SIZES = (1_000, 10_000, 100_000)


def in_a_fresh_process(function: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def reimputation(job: Job, threads: int = 0) -> Keys:
    """What the pandas job does too: from coding the cells to the standard errors. The memory is the whole process's."""
    os.environ[THREADS] = str(threads)
    with _saved(job) as path:
        sample, methods = impute_full_sample(hotdeck.load_spec(path), None, "main")
    seconds = []
    # The first try also loads the kernels.
    while len(seconds) < TRIES and sum(seconds) < 60:
        sample.cache.clear()
        sample, methods = replace(sample), methods_for(sample.wave, sample.design)
        started = time.perf_counter()
        tabulated = tabulate(sample, methods, reimpute(sample, methods))
        seconds.append(time.perf_counter() - started)
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024
    return {"seconds": min(seconds), "bytes": peak, "errors": tabulated.estimates["se"].to_pylist()}


def whole_flow(job: Job) -> Keys:
    """`hotdeck run`, from Parquet to the release."""
    with _saved(job) as path:
        return run_command(path)


def run_command(spec: Path) -> Keys:
    """The time and peak memory of `hotdeck run` on a saved spec, and those of its stages."""
    seconds = _seconds([*_HOTDECK, "run", str(spec)], spec.parent)
    [metrics] = spec.parent.rglob("metrics.json")
    stages = json.loads(metrics.read_text())["stages"]
    return {"seconds": seconds, "bytes": stages[-1]["peak_bytes"], "stages": stages}


def library_run(job: Job, tries: int = 1) -> float:
    """`hotdeck.run` on a frame, once the kernels are loaded."""
    _run(*replace(job, records=job.records // 10, items=3).make())
    spec, data = job.make()
    return min(_run(spec, data) for _ in range(tries))


def rejections(deck: str, records: int) -> float:
    """`hotdeck.run` on one cell with 20% recipients and 24 replicates, where an edit rejects 99% of the donors."""
    spec = {
        "design": {"weight": "weight", "strata": "stratum", "psu": "psu"},
        "items": {"y": {"type": "number"}},
        "edits": [{"name": "capped", "rule": "y <= cap", "on_fail": "blank"}],
        "imputation": {"steps": [{"items": ["y"], "deck": deck}]},
    }
    for size in (REJECTION_SIZES[0], records):
        random, row = np.random.default_rng(1), np.arange(size)
        y = np.where(random.random(size) < 0.2, np.nan, random.normal(50, 10, size).round(1))
        columns = {"weight": random.uniform(1, 3, size), "stratum": row % 20, "psu": row // 20 % 2}
        seconds = _run(spec, pd.DataFrame(columns | {"y": y, "cap": np.where(np.isnan(y), 27, 999)}))
    return seconds


def _run(spec: Keys, data: pd.DataFrame) -> float:
    started = time.perf_counter()
    hotdeck.run(hotdeck.load_spec(spec), data)
    return time.perf_counter() - started


def small_run() -> Keys:
    spec, data = Job(1000, 2, 32).make()
    seconds = [_run(spec, data) for _ in range(51)]
    return {"seconds": statistics.median(seconds[1:])}


def commands() -> Keys:
    """Each demo has a folder of its own, or it would find its release standing."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _seconds([*_HOTDECK, "demo"], folder)
        tries = [
            {
                "help": _seconds([*_HOTDECK, "--help"], folder),
                "check": _seconds([*_HOTDECK, "check", "demo/survey.yaml"], folder),
                "demo": _seconds([*_HOTDECK, "demo", f"demo-{each}"], folder),
                "empty": _seconds([sys.executable, "-c", _EMPTY_FLOW], folder),
            }
            for each in range(TRIES)
        ]
        first = _seconds([*_HOTDECK, "demo", "first"], folder, NUMBA_CACHE_DIR=str(folder / "kernels"))
    return {key: min(each[key] for each in tries) for key in tries[0]} | {"first": first}


def _seconds(command: list[str], folder: Path, **variables: str) -> float:
    quiet = {"PREFECT_SERVER_ANALYTICS_ENABLED": "false", "DO_NOT_TRACK": "1"}
    started = time.perf_counter()
    done = subprocess.run(
        command, cwd=folder, env=os.environ | quiet | variables, capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - started


@contextmanager
def _saved(job: Job) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield in_a_fresh_process(save, job, Path(folder))


def save(job: Job, folder: Path) -> Path:
    spec, data = job.make()
    data.to_parquet(folder / "wave.parquet")
    (folder / "survey.yaml").write_text(json.dumps(spec | {"input": {"path": "wave.parquet"}}))
    return folder / "survey.yaml"
