"""The command line."""

import io
import sys
import warnings

from hotdeck.cli import office_commands, question_commands, release_commands, run_commands, spec_commands  # noqa: F401
from hotdeck.cli.app import app
from hotdeck.errors import GateError, HotdeckError

__all__ = ["main"]


def main() -> None:
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}.\n"
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="hotdeck")
    except (HotdeckError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(3 if isinstance(error, GateError) else 2 if isinstance(error, HotdeckError) else 1)
