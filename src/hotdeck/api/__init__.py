"""The library: `run` for a wave in memory, and `open_release` for a published one. Neither uses Prefect."""

from hotdeck.api.release import Release, open_release
from hotdeck.api.result import Result, run

__all__ = ["Release", "Result", "open_release", "run"]
