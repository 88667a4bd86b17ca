"""The job as others would run it. Each function returns its seconds."""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numba
import numpy as np
import pandas as pd

from speed.jobs import Job

# Half of the default `min_donors`, for half of the sample.
_MIN_DONORS_IN_A_CLASS = 3
VIM_PASSES = 3
_VIM = """
suppressMessages(library(VIM))
data <- read.csv(commandArgs(TRUE)[1])
pass <- function() hotdeck(data, "y", ord_var = "psu", domain_var = setdiff(names(data), c("y", "psu")))
cat(system.time(for (each in seq_len(as.integer(commandArgs(TRUE)[2]))) suppressWarnings(pass()))[["elapsed"]])
"""


def with_pandas(job: Job) -> dict[str, object]:
    """The whole job, with the standard errors, which must equal hotdeck's."""
    spec, data = job.make()
    started = time.perf_counter()
    weight, errors = data["weight"].to_numpy(), []
    for step in spec["imputation"]["steps"]:
        levels = [
            [name for name in step["cells"] if name not in step["collapse"][:level]] for level in range(3)
        ]
        cells, squares = [data.groupby(level).ngroup().to_numpy() for level in levels], 0.0
        for replicate in range(1, job.replicates + 1):
            own = data[f"w{replicate}"].to_numpy()
            completed = _filled(data[step["items"][0]], cells, own > weight)
            squares += (np.average(completed, weights=own) - np.average(completed, weights=weight)) ** 2
        errors.append(np.sqrt(4 / job.replicates * squares))
    return {"seconds": time.perf_counter() - started, "errors": errors}


def chain_with_pandas(job: Job) -> dict[str, object]:
    """The chain without its edits, which would make pandas slower still. Cells that never change are coded once."""
    spec, data = job.make()
    started = time.perf_counter()
    weight, items, steps = data["weight"].to_numpy(), spec["items"], []
    for step in spec["imputation"]["steps"]:
        fixed = [name for name in step["cells"] if name not in items]
        levels = [[name for name in fixed if name not in step["collapse"][:level]] for level in range(3)]
        status = next((name for name in step["cells"] if name in items), None)
        steps.append(
            (step["items"][0], status, [data.groupby(level).ngroup().to_numpy() for level in levels])
        )
    deviations = []
    for replicate in range(1, job.replicates + 1):
        own, statuses, row = data[f"w{replicate}"].to_numpy(), {None: np.zeros(job.records, int)}, []
        for name, status, fixed_cells in steps:
            cells = [3 * cell + statuses[status] for cell in fixed_cells]
            if items[name]["type"] == "category":
                statuses[name] = _filled(data[name], cells, own > weight).astype(int)
                shares = [100 * np.bincount(statuses[name], each) / each.sum() for each in (own, weight)]
                row += list(shares[0] - shares[1])
            else:
                inside = np.flatnonzero(statuses[status] < 2)
                completed = _filled(
                    data[name].iloc[inside], [each[inside] for each in cells], (own > weight)[inside]
                )
                row.append(
                    np.average(completed, weights=own[inside]) - np.average(completed, weights=weight[inside])
                )
        deviations.append(row)
    errors = np.sqrt(4 * np.mean(np.square(deviations), axis=0))
    return {"seconds": time.perf_counter() - started, "errors": errors.tolist()}


def _filled(reported: pd.Series, cells: list[np.ndarray], is_up: np.ndarray) -> np.ndarray:
    completed = reported.to_numpy().copy()
    for cell, minimum in zip(cells, [_MIN_DONORS_IN_A_CLASS, _MIN_DONORS_IN_A_CLASS, 1], strict=True):
        waiting = np.isnan(completed)
        if not waiting.any():
            break
        groups = reported.groupby(2 * cell + is_up, sort=False)
        served = waiting & (groups.transform("count").to_numpy() >= minimum)
        completed[served] = groups.ffill().fillna(groups.transform("first")).to_numpy()[served]
    return completed


def with_vim(job: Job) -> dict[str, object]:
    """A few passes over one item, without collapsing or tables, scaled to a pass for each item and replicate."""
    if not shutil.which("Rscript"):
        raise SystemExit("Install R and its package VIM, which in Debian is r-cran-vim.")
    spec, data = job.make()
    cells = spec["imputation"]["steps"][0]["cells"]
    one = data[["psu", *cells]].assign(y=data["y0"], is_up=1 * (data["w1"] > data["weight"]))
    with tempfile.TemporaryDirectory() as folder:
        one.to_csv(path := Path(folder, "one.csv"), index=False)
        seconds = float(subprocess.check_output(["Rscript", "-e", _VIM, path, str(VIM_PASSES)]))
    return {"seconds": seconds / VIM_PASSES * job.items * job.replicates}


def with_a_bare_loop(job: Job) -> dict[str, object]:
    """It only carries values forward in the finest cells, which are coded beforehand."""
    spec, data = job.make()
    is_up = [(data[f"w{each + 1}"] > data["weight"]).to_numpy() for each in range(job.replicates)]
    completed, seconds = np.empty(job.records), 0.0
    for step in spec["imputation"]["steps"]:
        values = data[step["items"][0]].to_numpy()
        cell = data.groupby(step["cells"]).ngroup().to_numpy(np.int32)
        last = np.zeros((cell.max() + 1, 2))
        _carry_forward(values, cell, is_up[0], last, completed)
        started = time.perf_counter()
        for each in is_up:
            _carry_forward(values, cell, each, last, completed)
        seconds += time.perf_counter() - started
    return {"seconds": seconds}


@numba.njit
def _carry_forward(
    values: np.ndarray, cell: np.ndarray, is_up: np.ndarray, last: np.ndarray, completed: np.ndarray
) -> None:
    for row in range(len(values)):
        if not np.isnan(values[row]):
            last[cell[row], int(is_up[row])] = values[row]
        completed[row] = last[cell[row], int(is_up[row])]
