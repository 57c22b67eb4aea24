"""The hash index by which tables find a key's entry. The entries lie densely, in any arrays.

It is open-addressed, with linear probing. Nothing is deleted in place: a table drops many entries
at once, and rebuilds its index.

Two tables have their own. Flow templates (`formats/flow/table.py`) are evicted one at a time, and
each eviction would cost a rebuild. `stratified.py` has its keys inside its rows, and adds known
ones a fifth faster with a plainer index.
"""

import numpy as np
from numpy.typing import NDArray

from fpmon.kernels import inline, kernel
from fpmon.kernels.arrays import Hashes, Word
from fpmon.kernels.hints import prefetch, unsigned
from fpmon.kernels.machine import signed

Index = NDArray[np.uint16]
"""A row for each slot, with its link: an entry's position plus one, or 0 if the slot is free.

A link is one 16-bit digit, or two in a large index, so that one compiled kernel serves both.
"""

ABSENT = -1
MAX_ENTRIES = 1 << 31
"""Keeps the number of slots within the 32 bits that choose one."""
BYTES_PER_ENTRY = 8
"""An index's size. A mostly empty one is fast: each collision is a mispredicted branch."""

_ONE, _DIGIT = np.uint64(1), np.uint64(16)
_AHEAD = 16


def new_index(room: int) -> Index:
    """Return an empty index for up to `room` entries."""
    digits = 1 if room < 1 << 16 else 2
    return np.zeros((BYTES_PER_ENTRY // (2 * digits) * max(room, 1), digits), np.uint16)


@kernel
def enter_all(index: Index, keys: Hashes) -> None:
    """Make an empty index lead to `keys`, which are distinct."""
    for entry in range(len(keys)):
        slot = _home(index, keys[entry])
        while _read(index, slot):
            slot = _after(index, slot)
        _write(index, slot, np.uint64(entry + 1))


@inline
def find(index: Index, keys: Hashes, hashed: Word) -> int:
    """Return a key's entry, or ABSENT."""
    slot = _home(index, hashed)
    while True:
        link = _read(index, slot)
        if not link or keys[link - _ONE] == hashed:
            return signed(link) - 1
        slot = _after(index, slot)


@inline
def claim(index: Index, keys: Hashes, used: int, hashed: Word) -> int:
    """Return a key's entry. A new key gets entry `used`, or ABSENT if `keys` is full."""
    if used == len(keys):
        return find(index, keys, hashed)
    # Whether a key is new cannot be predicted. So it is put in the spare entry beforehand, and a
    # free slot, whose link wraps round to the largest word, leads there.
    keys[unsigned(used)], slot = hashed, _home(index, hashed)
    while True:
        entry = min(_read(index, slot) - _ONE, np.uint64(used))
        if keys[entry] == hashed:
            _write(index, slot, entry + _ONE)
            return signed(entry)
        slot = _after(index, slot)


@inline
def look_ahead(index: Index, hashes: Hashes, at: int) -> None:
    """Start to fetch the slot of a key that comes some way after `at`."""
    if at + _AHEAD < len(hashes):
        prefetch(index, signed(_home(index, hashes[unsigned(at + _AHEAD)])) * index.shape[1])


@inline
def _read(index: Index, slot: Word) -> Word:
    if index.shape[1] == 1:
        return np.uint64(index[slot, 0])
    return np.uint64(index[slot, 0]) | np.uint64(index[slot, 1]) << _DIGIT


@inline
def _write(index: Index, slot: Word, link: Word) -> None:
    if index.shape[1] == 1:
        index[slot, 0] = link
    else:
        index[slot, 0], index[slot, 1] = link, link >> _DIGIT


@inline
def _home(index: Index, hashed: Word) -> Word:
    """Choose a slot by the low bits, because samplers choose keys by the high ones."""
    return (hashed & np.uint64(0xFFFFFFFF)) * np.uint64(len(index)) >> np.uint64(32)


@inline
def _after(index: Index, slot: Word) -> Word:
    slot += _ONE
    return slot if slot < np.uint64(len(index)) else np.uint64(0)
