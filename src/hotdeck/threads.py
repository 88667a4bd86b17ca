"""Spreading work over the machine's cores. The kernels, numpy, Arrow and DuckDB all release the GIL."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Job = TypeVar("Job")
Value = TypeVar("Value")


THREADS = "HOTDECK_THREADS"

_BYTES_FOR_ALL_THREADS = 4_000_000_000


def _limit() -> int:
    """The most threads that the user allows, or 0."""
    given = os.environ.get(THREADS, "")
    return int(given) if given.isdecimal() else 0


def cores() -> int:
    if limit := _limit():
        return limit
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads_for(bytes_each: int) -> int:
    """How many jobs of this size may run at once. A number of threads that the user gave is taken as it is."""
    return _limit() or max(1, min(cores(), _BYTES_FOR_ALL_THREADS // bytes_each))


def in_threads(work: Callable[[Job], Value], jobs: Sequence[Job], bytes_each: int = 1) -> Iterator[Value]:
    """Like `map`. The first job to fail, in their order, raises its error, and those not begun are dropped.

    Three jobs on two cores all run at once if they may, so that no core is idle during the last.
    """
    count = threads_for(bytes_each)
    if min(len(jobs), count) < 2:
        yield from map(work, jobs)
        return
    if len(jobs) < 2 * count and len(jobs) * bytes_each <= _BYTES_FOR_ALL_THREADS and not _limit():
        count = len(jobs)
    threads = ThreadPoolExecutor(count)
    try:
        yield from threads.map(work, jobs)
    finally:
        threads.shutdown(cancel_futures=True)
