"""Renaming on Windows, which refuses while another program has either file open, or a file inside either folder."""

import sys
import time
from collections.abc import Callable
from pathlib import Path

_SECONDS_OF_PATIENCE = 10


def patiently(rename: Callable[[Path], object], target: Path) -> None:
    """Waits for a brief reader to finish, such as `hotdeck status` or a virus scanner."""
    deadline = time.monotonic() + _SECONDS_OF_PATIENCE
    while True:
        try:
            rename(target)
            return
        except PermissionError as error:
            if sys.platform != "win32":
                raise
            if time.monotonic() > deadline:
                raise PermissionError(
                    f"{target} cannot be written ({error.strerror}). Close any program that has it open, and try again."
                ) from None
            time.sleep(0.05)
