"""Progress and tables on standard error, or on standard output for a table that is the command's answer."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.status import Status
from rich.table import Table

_WIDTH_IN_A_LOG = 160


def _new_console(stderr: bool) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _WIDTH_IN_A_LOG
    return console


_console = _new_console(stderr=True)


def say(text: str = "", style: str | None = None) -> None:
    _console.print(text, style=style, soft_wrap=True)


def show_table(
    words: Sequence[str], numbers: Sequence[str], rows: Iterable[Sequence[object]], is_answer: bool = False
) -> None:
    """Columns of words come first, then columns of numbers, which are never wrapped."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in words:
        table.add_column(heading, overflow="fold")
    for heading in numbers:
        table.add_column(heading, justify="right", no_wrap=True)
    for row in rows:
        table.add_row(
            *(f"{cell:,}" if isinstance(cell, int) else str(cell).replace("−", "-") for cell in row)
        )
    if table.row_count:
        console = _new_console(stderr=False) if is_answer else _console
        console.print()
        console.print(table)


class _ProgressHandler(logging.Handler):
    """What is going on replaces the spinner's text; what is done gets a line."""

    def __init__(self, status: Status) -> None:
        super().__init__()
        self._status = status

    def emit(self, record: logging.LogRecord) -> None:
        if not getattr(record, "is_transient", False):
            say(record.getMessage())
        elif _console.is_terminal:
            self._status.update(record.getMessage())


@contextmanager
def showing_progress() -> Iterator[None]:
    logger = logging.getLogger("hotdeck.progress")
    with _console.status("starting") as status:
        handler = _ProgressHandler(status)
        logger.setLevel(logging.INFO)
        logger.propagate = False
        logger.addHandler(handler)
        try:
            yield
        finally:
            logger.removeHandler(handler)
