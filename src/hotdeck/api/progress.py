"""A line on standard error that tells how far a long computation has come."""

import sys
import time

_QUIET_SECONDS = 3.0
_SECONDS_BETWEEN_UPDATES, _SECONDS_BETWEEN_LOG_LINES = 0.5, 30.0


class Progress:
    """It is silent for the first seconds. A terminal or a notebook gets one line that is written over."""

    def __init__(self, title: str) -> None:
        self._title, self._steps, self._done = title, 0, 0
        self._started = time.monotonic()
        self._due = self._started + _QUIET_SECONDS
        self._overwrites = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._width = 0

    def expect(self, steps: int) -> None:
        """About how many are still to come."""
        self._steps = self._done + steps

    def step(self) -> None:
        self._done += 1
        if (now := time.monotonic()) >= self._due and self._done < self._steps:
            self._due = now + (_SECONDS_BETWEEN_UPDATES if self._overwrites else _SECONDS_BETWEEN_LOG_LINES)
            left = (now - self._started) * (self._steps - self._done) / self._done
            self._show(f"{self._done * 100 // self._steps}% done, about {_in_words(left)} left")

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if self._width:
            outcome = "stopped" if error else "finished"
            self._show(f"{outcome} after {_in_words(time.monotonic() - self._started)}", end="\n")

    def _show(self, text: str, end: str = "") -> None:
        line = f"{self._title}: {text}"
        self._width = max(self._width, len(line))
        if self._overwrites:
            print(f"\r{line:<{self._width}}", end=end, file=sys.stderr, flush=True)
        else:
            print(line, file=sys.stderr, flush=True)


def _in_words(seconds: float) -> str:
    return f"{max(seconds, 1):.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
