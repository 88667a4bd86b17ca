"""Banff's side of the benchmark. It runs in an environment of its own, since Banff needs an older pyarrow.

    python banff_side.py JOBS RESULTS

Both files are JSON. A job names a procedure, its tables as Parquet files, and its options.
"""

import json
import logging
import sys
import time
from pathlib import Path

import banff
import pandas as pd

_LONG_ENOUGH = 10


def perform(job: dict) -> dict:
    tables = {name: pd.read_parquet(path) for name, path in job["tables"].items()}
    seconds = []
    while len(seconds) < job["repeats"] and sum(seconds) < _LONG_ENOUGH:
        started = time.perf_counter()
        call = getattr(banff, job["procedure"])(
            **tables, **job["options"], capture=None, trace=logging.CRITICAL
        )
        seconds.append(time.perf_counter() - started)
    rejected = call.outreject.num_rows if job["procedure"] in ("errorloc", "prorate") else 0
    status = call.outstatus.to_pandas().rename(columns=str.lower)
    status["id"] = status["id"].str.strip()
    return {
        "seconds": min(seconds),
        "status": json.loads(status.to_json(orient="records", double_precision=15)),
        "rejected": rejected,
    }


if __name__ == "__main__":
    jobs, results = map(Path, sys.argv[1:])
    found = {name: perform(job) for name, job in json.loads(jobs.read_text("utf-8")).items()}
    results.write_text(json.dumps({"version": banff.__version__, "jobs": found}), "utf-8")
