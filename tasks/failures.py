"""What Prefect may learn of a failure.

An error's text may quote a record, and Prefect stores the text, the chained causes and, for a flow that persists its
results, the pickled attributes. So Prefect sees only a stand-in, which holds no reference to the real error.
"""

import os
from weakref import WeakKeyDictionary

from hotdeck.errors import GateError, HotdeckError
from hotdeck.release.access import NoAccess
from hotdeck.release.folder import Waiting
from hotdeck.release.manifest import Damaged, Pruned
from hotdeck.runs.warehouse_file import DamagedWarehouse
from hotdeck.runs.wave_order import Unordered
from hotdeck.series.pairing import CannotPair


class StageFailed(Exception):
    """Stands in for an error whose text may quote a record."""

    # Whether the task that raised it is to be tried again.
    may_pass = False

    @property
    def error(self) -> Exception:
        """The real error, for the terminal. Only the process that met it has it."""
        return _real_errors.get(self, self)


class StageRefused(StageFailed, HotdeckError):
    """Stands in for a HotdeckError."""


class StageStopped(StageRefused, GateError):
    """Stands in for a GateError."""


_real_errors = WeakKeyDictionary[StageFailed, Exception]()


def stand_in(text: str, error: Exception) -> StageFailed:
    """The text must quote no record. Raise it outside any `except`, or the error becomes its context."""
    if isinstance(error, StageFailed):
        error = error.error
    if isinstance(error, HotdeckError):
        failure: StageFailed = StageStopped(text) if isinstance(error, GateError) else StageRefused(text)
    else:
        failure = StageFailed(text)
    _real_errors[failure] = error
    return failure


def kind_of(error: BaseException) -> str:
    """As much as can be said without quoting a record."""
    if isinstance(error, GateError):
        return "stopped by an edit or a gate. `hotdeck check` shows why"
    if isinstance(error, CannotPair | Damaged | DamagedWarehouse | NoAccess | Pruned | Unordered | Waiting):
        # These speak only of files, waves and releases.
        return str(error)
    if isinstance(error, HotdeckError):
        return "bad spec or input. `hotdeck check` shows why"
    if isinstance(error, OSError) and isinstance(error.errno, int):
        return f"{type(error).__name__} ({os.strerror(error.errno)})"
    return type(error).__name__
