"""The command line."""

import atexit
import gc
import io
import os
import sys
import warnings

from hotdeck.cli import office_commands, question_commands, release_commands, run_commands, spec_commands  # noqa: F401
from hotdeck.cli.app import app
from hotdeck.errors import GateError, HotdeckError

__all__ = ["main"]


def main() -> None:
    # Python's last search for garbage, among all of Prefect's objects, would take about a second.
    atexit.register(gc.freeze)
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}.\n"
    encoding = None
    if sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING"):
        # A file or a pipe would get the local code page, which lacks the letters of other languages.
        # The runs that `serve` starts write to the same log, and take the encoding from the environment.
        encoding = os.environ["PYTHONIOENCODING"] = "utf-8"
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        app(prog_name="hotdeck")
    except (HotdeckError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(3 if isinstance(error, GateError) else 2 if isinstance(error, HotdeckError) else 1)
