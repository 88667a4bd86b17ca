"""Spreading work over the machine's cores. The kernels, numpy, Arrow and DuckDB all release the GIL."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Job = TypeVar("Job")
Value = TypeVar("Value")


THREADS = "HOTDECK_THREADS"


def _limit() -> int:
    """The most threads that the user allows, or 0."""
    given = os.environ.get(THREADS, "")
    return int(given) if given.isdecimal() else 0


def cores() -> int:
    if limit := _limit():
        return limit
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(work: Callable[[Job], Value], jobs: Sequence[Job]) -> Iterator[Value]:
    """Like `map`. The first job to fail, in their order, raises its error, and those not begun are dropped.

    Three jobs on two cores all run at once, so that no core is idle during the last, unless the threads are limited.
    """
    if min(len(jobs), cores()) < 2:
        yield from map(work, jobs)
        return
    threads = ThreadPoolExecutor(len(jobs) if len(jobs) < 2 * cores() and not _limit() else cores())
    try:
        yield from threads.map(work, jobs)
    finally:
        threads.shutdown(cancel_futures=True)
