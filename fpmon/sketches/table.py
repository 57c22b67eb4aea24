"""The table in which samplers keep numbers for each key that they hold.

Entries lie in order of arrival. The table starts small. A kernel that finds it full returns, and
its caller either grows it or drops entries.
"""

import numpy as np
from numpy.typing import NDArray

from fpmon.kernels import kernel
from fpmon.kernels.arrays import Floats, Hashes, Weights
from fpmon.kernels.hints import unsigned
from fpmon.sketches.base import State, stored
from fpmon.sketches.index import (
    ABSENT,
    MAX_ENTRIES,
    Index,
    claim,
    enter_all,
    find,
    look_ahead,
    new_index,
)

Mask = NDArray[np.bool_]

UNWANTED: Floats = np.empty(0)
"""Is passed for the running counts when the caller does not want them."""

_FIRST_ROOM = 32
_GROWTH = 4


class KeyTable:
    """Up to `room` distinct hashes, each with a float in one or two named columns.

    The first `used` entries are taken, and the columns are 0 beyond them.
    """

    def __init__(self, *columns: str) -> None:
        self._names = columns
        self.used = 0
        self._allocate(_FIRST_ROOM)

    @property
    def room(self) -> int:
        return len(self.keys)

    @property
    def nbytes(self) -> int:
        return self.keys.nbytes + self.columns.nbytes + self.index.nbytes

    def nbytes_at(self, room: int) -> int:
        """Return what `nbytes` would be with room for this many entries."""
        return self.nbytes // self.room * max(room, _FIRST_ROOM)

    @property
    def hashes(self) -> Hashes:
        """The keys that are held."""
        return self.keys[: self.used]

    def __getitem__(self, name: str) -> Floats:
        """A column's values for the keys that are held."""
        return self.columns[self._names.index(name), : self.used]

    def count(self, hashes: Hashes, weights: Weights, running: Floats = UNWANTED) -> int:
        """Add weights to the first column until the table is full, and return how many were.

        `running` gets the sum of each event's key just after it.
        """
        if len(weights) != len(hashes) or 0 < len(running) < len(hashes):
            raise ValueError(f"{len(hashes)} keys need as many weights and counts")
        held = self.index, self.keys, self.columns[0], self.used
        taken, self.used = _count(*held, hashes, weights, running)
        return taken

    def look_up(self, name: str, hashes: Hashes) -> Floats:
        """Return a column's value for each key, or 0 if it is not held."""
        values, hashes = np.empty(len(hashes)), np.require(hashes, np.uint64, ["C", "W"])
        _look_up(self.index, self.keys, self[name], hashes, values)
        return values

    def grow(self, limit: int) -> bool:
        """Make more room, unless there is already room for `limit` entries."""
        if self.room >= limit:
            return False
        self.resize(min(limit, self.room * _GROWTH))
        return True

    def resize(self, room: int) -> None:
        hashes, columns = self.hashes, self.columns[:, : self.used]
        self._allocate(max(room, self.used, _FIRST_ROOM))
        self.hashes[:], self.columns[:, : self.used] = hashes, columns
        enter_all(self.index, self.hashes)

    def retain(self, keep: Mask) -> tuple[Hashes, Floats]:
        """Drop the other entries. Return their hashes, and their values in the first column."""
        hashes, values = np.empty(self.used, np.uint64), np.empty(self.used)
        kept = _retain(self.keys, self.columns, keep, hashes, values)
        dropped, self.used = self.used - kept, kept
        self.index.fill(0)
        enter_all(self.index, self.hashes)
        return hashes[:dropped], values[:dropped]

    def clear(self) -> None:
        self.columns[:, : self.used] = 0
        self.index.fill(0)
        self.used = 0

    def state(self) -> State:
        return {"hashes": self.hashes} | {name: self[name] for name in self._names}

    def restore(self, state: State) -> None:
        hashes = stored(state, "hashes", np.uint64, range(MAX_ENTRIES))
        if not np.diff(np.sort(hashes)).all():
            raise ValueError("a key is held twice")
        self.used = len(hashes)
        self._allocate(max(self.used, _FIRST_ROOM))
        self.hashes[:] = hashes
        for name in self._names:
            self[name][:] = stored(state, name, np.float64, self.used, least=0)
        enter_all(self.index, self.hashes)

    def _allocate(self, room: int) -> None:
        self.keys: Hashes = np.empty(room, np.uint64)
        self.columns: Floats = np.zeros((len(self._names), room))
        self.index = new_index(room)


@kernel
def _count(
    index: Index,
    keys: Hashes,
    counts: Floats,
    used: int,
    hashes: Hashes,
    weights: Weights,
    running: Floats,
) -> tuple[int, int]:
    for event in range(len(hashes)):
        look_ahead(index, hashes, event)
        entry = claim(index, keys, used, hashes[event])
        if entry == ABSENT:
            return event, used
        used = max(used, entry + 1)
        counts[unsigned(entry)] = count = counts[unsigned(entry)] + weights[event]
        if len(running):
            running[event] = count
    return len(hashes), used


@kernel
def _look_up(index: Index, keys: Hashes, column: Floats, hashes: Hashes, values: Floats) -> None:
    for at in range(len(hashes)):
        entry = find(index, keys, hashes[at])
        values[at] = 0.0 if entry == ABSENT else column[unsigned(entry)]


@kernel
def _retain(
    keys: Hashes, columns: Floats, keep: Mask, dropped_keys: Hashes, dropped_values: Floats
) -> int:
    """Move the kept entries to the front, and return how many there are."""
    first, last, kept = columns[0], columns[-1], 0
    for entry in range(len(keep)):
        # Writing to both places spares a branch that could not be predicted.
        to, other = unsigned(kept), unsigned(entry - kept)
        keys[to] = dropped_keys[other] = keys[entry]
        dropped_values[other] = value = first[entry]
        first[to], last[to] = value, last[entry]
        kept += keep[entry]
    for entry in range(kept, len(keep)):
        first[unsigned(entry)] = last[unsigned(entry)] = 0
    return kept
