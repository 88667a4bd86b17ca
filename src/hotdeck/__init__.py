"""Hot deck imputation for surveys, with standard errors that include the imputation's variance.

The names in `__all__` are the library's public interface. Every submodule is private.

    spec = hotdeck.load_spec("survey.yaml")
    result = hotdeck.run(spec)
    result.estimate("mean", "hours", by="sex")

{statistics}

`help(hotdeck.Result.estimate)` has the other keys, and `Result.replicate` takes any statistic written in Python.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from hotdeck.errors import GateError, HotdeckError, HotdeckWarning
from hotdeck.spec.statistics_help import with_statistics

if TYPE_CHECKING:
    from hotdeck.api import Release, Result, open_release, run
    from hotdeck.series.api import Series, open_series
    from hotdeck.spec.loading import load_spec

__doc__ = with_statistics(__doc__) or ""

__all__ = [
    "GateError",
    "HotdeckError",
    "HotdeckWarning",
    "Release",
    "Result",
    "Series",
    "load_spec",
    "open_release",
    "open_series",
    "run",
]

# Imported on first use, so that `hotdeck --help` does not wait for numba and pandas.
_HOMES = {
    "Result": "hotdeck.api",
    "run": "hotdeck.api",
    "load_spec": "hotdeck.spec.loading",
    "Release": "hotdeck.api",
    "open_release": "hotdeck.api",
    "Series": "hotdeck.series.api",
    "open_series": "hotdeck.series.api",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'hotdeck' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    """With the names that are not imported yet, for `help()` and for completion."""
    return sorted({*globals(), *__all__})
