"""What is computed once for all blocks of replicates."""

import threading
import weakref
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar, cast

Value = TypeVar("Value")

_SPARE_BYTES = 450 * 2**20
# Values this large would be dropped before the next block asks for them, so fewer are kept: those for the next step.
_LARGE_VALUE, _SPARE_BYTES_IF_LARGE = 10 * 2**20, 120 * 2**20
_ABSENT = object()


class Cache:
    """Whichever thread comes first computes a value."""

    def __init__(self, root: "Cache | None" = None) -> None:
        # Weakly, so that a run's arrays are freed when it ends.
        self.root: Cache = root or weakref.proxy(self)
        self._values: dict[Hashable, object] = {}
        self._locks: dict[Hashable, threading.Lock] = {}
        self._spares: _Spares = root._spares if root else _Spares()

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        if (value := self._values.get(key, _ABSENT)) is _ABSENT:
            with self._locks.setdefault(key, threading.Lock()):
                if (value := self._values.get(key, _ABSENT)) is _ABSENT:
                    value = self._values[key] = compute()
        return cast(Value, value)

    def get_evictable(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """For arrays that any block would compute alike. A large wave keeps only those last used."""
        value = self.get(key, compute)
        self._spares.note(self._values, key, value)
        return value

    def clear(self) -> None:
        self._spares.shrink_to(0)
        self._values.clear()

    def forget(self, names: tuple[str, ...]) -> None:
        """Drop what was computed for the step with these items."""

        def is_about(key: Hashable) -> bool:
            return key == names or (isinstance(key, tuple) and any(map(is_about, key)))

        for key in filter(is_about, list(self._values)):
            self._values.pop(key, None)

    def within(self, key: Hashable) -> "Cache":
        """One whose keys are apart from these."""
        return self.get(("within", key), lambda: Cache(self.root))


class _Spares:
    """The values that can be dropped, from the one that was used longest ago."""

    def __init__(self) -> None:
        self._entries: dict[tuple[int, Hashable], tuple[dict[Hashable, object], int]] = {}
        self._bytes = 0
        self._lock = threading.RLock()

    def note(self, owner: dict[Hashable, object], key: Hashable, value: object) -> None:
        with self._lock:
            if (entry := self._entries.pop((id(owner), key), None)) is None:
                entry = owner, _bytes_in(value)
                self._bytes += entry[1]
            self._entries[id(owner), key] = entry
            self.shrink_to(_SPARE_BYTES if entry[1] < _LARGE_VALUE else _SPARE_BYTES_IF_LARGE)

    def shrink_to(self, most_bytes: int) -> None:
        with self._lock:
            while self._bytes > most_bytes:
                oldest = next(iter(self._entries))
                owner, size = self._entries.pop(oldest)
                owner.pop(oldest[1], None)
                self._bytes -= size


def _bytes_in(value: Any) -> int:
    if isinstance(value, Mapping | tuple):
        return sum(map(_bytes_in, value.values() if isinstance(value, Mapping) else value))
    return int(value.nbytes)
