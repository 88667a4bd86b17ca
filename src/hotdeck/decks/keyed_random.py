"""Random numbers that are a function of a key, so that no result depends on order or on threads.

The mixing function is the finaliser of the SplitMix64 generator.
"""

import hashlib

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hotdeck.arrays import Integers, Keys
from hotdeck.compiled import inlined, loop


def stream_key(*parts: object) -> np.uint64:
    digest = hashlib.blake2b(repr(parts).encode(), digest_size=8).digest()
    return np.uint64(int.from_bytes(digest, "little"))


def record_keys(ids: pa.Array) -> Keys:
    """A key for each id, which stays the same when other records come and go."""
    _, offsets, text = ids.buffers()
    ends = np.frombuffer(offsets, np.int32)[ids.offset : ids.offset + len(ids) + 1]
    keys = np.zeros(len(ids), np.uint64)
    _hash(np.frombuffer(text, np.uint8).copy(), ends.copy(), keys)
    return keys


@inlined
def mixed(key: np.uint64, value: int | np.uint64) -> np.uint64:
    state = key + (np.uint64(value) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@inlined
def uniform(key: np.uint64, number: int | np.uint64) -> float:
    """The key's draw with this number, strictly between 0 and 1."""
    return (float(mixed(key, number) >> np.uint64(12)) + 0.5) / 2.0**52


def shuffling_keys(stream: np.uint64, records: Keys) -> Keys:
    """Sorting by these puts the records in a random order, which has nothing to do with their other draws."""
    keys = records.copy()
    _mix_each(~stream, keys)
    return keys


@loop
def _mix_each(stream: np.uint64, keys: Keys) -> None:
    for record in range(len(keys)):
        keys[record] = mixed(stream, keys[record])


@loop
def _hash(text: NDArray[np.uint8], ends: Integers, keys: Keys) -> None:
    """Mix each record's bytes, `text[ends[record]:ends[record + 1]]`, into its key."""
    for record in range(len(keys)):
        for position in range(ends[record], ends[record + 1]):
            keys[record] = mixed(keys[record], text[position])
