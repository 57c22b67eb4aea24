"""A batch and its clues, as the rules read and write them."""

import numpy as np
from numpy.typing import NDArray

from fpmon.events import INTEGER, MISSING, NO_TIME, REAL, Batch, Columns, read_numbers
from fpmon.formats.base import Decoding
from fpmon.kernels import kernel
from fpmon.kernels.arrays import Bytes, Floats, Integers
from fpmon.kernels.machine import float_to_bits

Mask = NDArray[np.bool_]


class Rows:
    """The first `count` rows. A name that is no column reads as missing, and is not written."""

    def __init__(
        self, decoding: Decoding, names: tuple[str, ...], columns: Columns, stored: Bytes
    ) -> None:
        self.decoding, self.columns, self._stored = decoding, columns, stored
        self.places = {name: place for place, name in enumerate(names)}
        self.count = 0
        self.clues: set[str] = set()
        """The names that the decoder has found in any row."""
        self.arrivals: Integers = columns.times[:0]
        """When each row came. The event's own time takes its place in `columns`."""

    def kinds(self, name: str) -> Bytes:
        if name not in self.places:
            return np.zeros(self.count, np.uint8)
        return self.columns.kinds[self.places[name], : self.count]

    def may_hold(self, name: str, kind: int) -> bool:
        return bool(self._stored[self.places[name]] >> kind & 1)

    def has(self, name: str) -> Mask:
        return self.kinds(name).astype(np.bool_)

    def number(self, name: str, *, signed: bool = False) -> Floats:
        """Return NaN for what is no number and, unless `signed`, for what is negative."""
        if name not in self.places:
            return np.full(self.count, np.nan)
        numbers = np.empty(self.count)
        _read(self.columns, self.places[name], -np.inf if signed else 0.0, numbers)
        return numbers

    def time(self, clue: str) -> Integers:
        if clue not in self.clues:
            return np.full(self.count, NO_TIME)
        times = self.columns.lows[self.places[clue], : self.count].view(np.int64)
        return np.where(self.kinds(clue) == INTEGER, times, NO_TIME)

    def equals(self, clue: str, *words: bytes) -> Mask:
        """Compare a clue whose role is WORD. Only the first eight bytes count."""
        found = np.zeros(self.count, np.bool_)
        for word in words if clue in self.clues else ():
            packed = np.uint64(int.from_bytes(word[:8], "little"))
            found |= self.columns.lows[self.places[clue], : self.count] == packed
        return found & self.has(clue)

    def is_derived(self, field: str) -> bool:
        """Say whether a field is wanted, and the user has not chosen a name for it."""
        return field in self.places and field not in self.decoding.wanted.renames

    def put(self, field: str, numbers: Floats | float, where: Mask) -> None:
        """Replace a derived field's values. NaN makes one missing."""
        if self.is_derived(field):
            self.replace(field, numbers, where)

    def fill(self, field: str, numbers: Floats | float, where: Mask | bool = True) -> None:
        """The same, for the rows that have no value yet."""
        self.put(field, numbers, ~self.has(field) & where)

    def replace(self, field: str, numbers: Floats | float, where: Mask) -> None:
        """Write numbers, whatever the field's name in the log."""
        if where.any():
            place = self.places[field]
            self._stored[place] |= 1 << INTEGER | 1 << REAL
            _write(self.columns, place, np.full(self.count, numbers, np.float64), where)


def rehearse() -> None:
    """Load the kernels, which only some logs need."""
    columns = Batch.empty(["bytes"], rows=1, text=0).columns
    _read(columns, 0, 0.0, np.empty(1))
    _write(columns, 0, np.zeros(1), np.ones(1, np.bool_))


@kernel
def _read(columns: Columns, place: int, least: float, numbers: Floats) -> None:
    read_numbers(columns, place, 0, len(numbers), numbers)
    for row in range(len(numbers)):
        numbers[row] = numbers[row] if numbers[row] >= least else np.nan


@kernel
def _write(columns: Columns, place: int, numbers: Floats, where: Mask) -> None:
    kinds, highs, lows = columns.kinds[place], columns.highs[place], columns.lows[place]
    for row in range(len(numbers)):
        number, is_chosen = numbers[row], where[row]
        is_whole = (number == np.floor(number)) & (abs(number) < 2.0**64)
        kind = INTEGER if is_whole else MISSING if np.isnan(number) else REAL
        low = np.uint64(abs(number)) if is_whole else float_to_bits(number)
        # Rows that are not chosen are written back, as a branch could not be predicted.
        kinds[row] = kind if is_chosen else kinds[row]
        highs[row] = np.uint64(is_whole & (number < 0)) if is_chosen else highs[row]
        lows[row] = low if is_chosen else lows[row]
