"""A sample of keys with their frequencies, from which every F_p and the entropy follow.

Each key has a number u, uniform from its hash, and the sample is the heavy hitters of frequency / u
as Misra and Gries find them. A new key always enters. When the table is full, every entry pays a
toll out of its credit, count / u less what it has paid before, and those that cannot are dropped.
The `floor` is the sum of all tolls. These hold in any order of arrival, and through any merge:

- A key with frequency / u above the floor is held.
- A held key's count is short of its frequency by at most u · (floor − paid).
- The keys with the least u are guarded: they are never dropped, so their counts are exact.

The idea of scaling keys at random and keeping the heavy hitters is that of C2Fp (Braverman, Viola,
Woodruff and Yang, 2018). Unlike C2Fp, one sample serves every p, takes weights, merges, and assumes
nothing about order.
"""

import sys
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from fpmon.kernels import inline, kernel
from fpmon.kernels.arrays import Floats, Hashes, Integers, Weights, Word
from fpmon.kernels.hints import unsigned
from fpmon.sketches.base import Estimate, Mergeable, State, stored
from fpmon.sketches.calibration import Calibration, Draw, Losses
from fpmon.sketches.hashing import uniform, uniforms
from fpmon.sketches.index import ABSENT, Index, claim, look_ahead
from fpmon.sketches.moments import Census, Moments
from fpmon.sketches.table import UNWANTED, KeyTable, Mask

CAPACITY = 16384

_KEPT = 1 / 2
"""The share of a full table that stays."""
_GUARDED = 0.15
"""The share of the table that guarded keys may fill."""
_PROBES = 256
"""How many entries' credits set a toll."""
_MARGIN = 2.0
"""Estimates rest on keys this far above the floor, whose counts are close to their frequencies."""
_ALL = 2**64 - 1
_MOST = sys.float_info.max


class FrequencySample(Mergeable, tag="FrequencySample"):
    """Holds every key up to 16,384, and beyond that the heavy ones and a sample of the rest."""

    def __init__(self, *, size: float = 1.0, seed: int = 0) -> None:
        super().__init__(size=size, seed=seed)
        self.on_drop: Callable[[Hashes, Floats], None] | None = None
        """Called with the hashes and counts of the entries that leave."""
        self._capacity = round(CAPACITY * size)
        self._table = KeyTable("counts", "paid")
        self._floor = 0.0
        self._dropped = 0.0
        self._guard = _ALL
        """The largest hash that is guarded."""

    def add(self, hashes: Hashes, weights: Weights) -> None:
        self.add_counting(hashes, weights, UNWANTED)

    def add_counting(self, hashes: Hashes, weights: Weights, counts: Floats) -> None:
        """Add events, and write into `counts` the count of each one's key just after it."""
        self._shrink()
        done = self._table.count(hashes, weights, counts)
        while done < len(hashes):
            self._make_room()
            done += self._table.count(hashes[done:], weights[done:], counts[done:])

    def estimate(self) -> Estimate | None:
        """Estimate F2."""
        return self.moment(2)

    @np.errstate(all="ignore")
    def moment(self, p: float) -> Estimate | None:
        """Estimate F_p from the sample alone. `Summary` does better with a little more memory."""
        draw = self.draw()
        keys = Calibration(draw, Losses.usual(len(draw.counts))) if draw else Census(self.held()[1])
        return Moments(keys, self.total).moment(p)

    def counts(self, hashes: Hashes) -> Floats:
        """Return each key's count, which is never above its frequency, or 0 if it is not held."""
        return self._table.look_up("counts", hashes)

    def held(self) -> tuple[Hashes, Floats]:
        """Return the hashes and counts in the table, as views that are valid until a change."""
        return self._table.hashes, self._table["counts"]

    @property
    def complete(self) -> bool:
        """Whether every key seen is still held."""
        return self._guard == _ALL

    @property
    def total(self) -> float:
        """F1, exactly."""
        with np.errstate(over="ignore"):
            return self._dropped + float(self._table["counts"].sum())

    def draw(self) -> Draw | None:
        """Return the held keys whose chance of being held is known, or None if nothing is lost."""
        if not self._floor:
            return None
        hashes, counts = self.held()
        threshold = _MARGIN * self._floor
        entries = np.empty(len(hashes), np.int64)
        drawn, light = _draw(hashes, counts, np.uint64(self._guard), threshold, entries)
        entries = entries[:drawn]
        hashes, unpaid = hashes[entries], self._floor - self._table["paid"][entries]
        shortfalls = uniforms(hashes) * np.maximum(unpaid, 0) * (hashes > np.uint64(self._guard))
        chance = (self._guard + 1) / (_ALL + 1)
        return Draw(hashes, counts[entries], shortfalls, threshold, chance, self._dropped + light)

    @property
    def nbytes(self) -> int:
        return self._table.nbytes

    @property
    def max_nbytes(self) -> int:
        return self._table.nbytes_at(self._capacity)

    def merging_order(self) -> tuple[float, bytes, bytes]:
        """What a union sorts its parts by, so that even rounding ignores their order."""
        hashes, counts = self.held()
        return self._floor, hashes.tobytes(), counts.tobytes()

    def _make_room(self) -> None:
        if not self._table.grow(self._capacity):
            self._prune()

    def _shrink(self) -> None:
        """Bring a union back within the size."""
        if self._table.room > self._capacity:
            while self._table.used > self._capacity:
                self._prune()
            self._table.resize(self._capacity)

    def _prune(self) -> None:
        """Collect a toll that about `_KEPT` of the capacity can pay, and drop the other entries."""
        table = self._table
        unguarded_kept = _KEPT * self._capacity - (guarded := self._lower_guard())
        entries = table.hashes, table["counts"], table["paid"], np.uint64(self._guard)
        credits = np.empty(_PROBES * table.used // self._capacity)
        _probe(*entries, credits)
        rank = int(len(credits) * (1 - unguarded_kept / (table.used - guarded)))
        credits.partition(rank)
        toll = float(credits[rank])
        keep = np.empty(table.used, np.bool_)
        _collect(*entries, toll, keep)
        hashes, counts = table.retain(keep)
        self._floor += toll
        with np.errstate(over="ignore"):
            self._dropped += float(counts.sum())
        if self.on_drop:
            self.on_drop(hashes, counts)

    def _lower_guard(self) -> int:
        """Guard no more keys than their share allows, and return how many."""
        quota = int(_GUARDED * self._capacity)
        while True:
            guarded = int(np.count_nonzero(self._table.hashes <= np.uint64(self._guard)))
            if guarded <= quota:
                return guarded
            # Aim a little low, so that one step is nearly always enough.
            self._guard = self._guard * (quota - quota // 64) // guarded

    def _absorb(self, other: Self) -> None:
        self._floor += other._floor
        self._dropped += other._dropped
        self._guard = min(self._guard, other._guard)
        table, done = self._table, 0
        hashes, counts, paid = other._table.hashes, other._table["counts"], other._table["paid"]
        while True:
            ours = table.index, table.keys, table.columns, table.used
            taken, table.used = _absorb(*ours, hashes[done:], counts[done:], paid[done:])
            if (done := done + taken) == len(hashes):
                return
            self._make_room()

    def _merge(self, other: Self) -> None:
        self._absorb(other)
        self._shrink()

    def _unite(self, parts: Sequence[Self]) -> None:
        self._table.resize(sum(part._table.used for part in parts))
        for part in sorted(parts, key=FrequencySample.merging_order):
            self._absorb(part)

    def _state(self) -> State:
        return {
            **self._table.state(),
            "losses": np.array([self._floor, self._dropped]),
            "guard": np.array([self._guard], np.uint64),
        }

    def _restore(self, state: State) -> None:
        self._table.restore(state)
        self._floor, self._dropped = stored(state, "losses", np.float64, 2, least=0).tolist()
        self._guard = int(stored(state, "guard", np.uint64, 1)[0])


@inline
def _credit(hashed: Word, count: float, paid: float) -> float:
    """What an entry can pay. It is finite even after an overflow, so a toll always frees room."""
    return max(min(count / uniform(hashed), _MOST) - paid, 0.0)


@kernel
def _absorb(
    index: Index,
    keys: Hashes,
    columns: Floats,
    used: int,
    hashes: Hashes,
    counts: Floats,
    paid: Floats,
) -> tuple[int, int]:
    """Add entries until the table is full. Return how many, and the entries now used."""
    for theirs in range(len(hashes)):
        look_ahead(index, hashes, theirs)
        entry = claim(index, keys, used, hashes[theirs])
        if entry == ABSENT:
            return theirs, used
        used = max(used, entry + 1)
        columns[0, unsigned(entry)] += counts[theirs]
        columns[1, unsigned(entry)] += paid[theirs]
    return len(hashes), used


@kernel
def _probe(hashes: Hashes, counts: Floats, paid: Floats, guard: Word, credits: Floats) -> None:
    """Fill `credits` from unguarded entries, of which there must be one, all over the table."""
    entry = 0
    for probe in range(len(credits)):
        # Guarded entries gather at the front, and need to be passed only once.
        entry = max(entry, probe * len(hashes) // len(credits))
        while hashes[entry] <= guard:
            entry = entry + 1 if entry + 1 < len(hashes) else 0
        credits[probe] = _credit(hashes[entry], counts[entry], paid[entry])


@kernel
def _collect(
    hashes: Hashes, counts: Floats, paid: Floats, guard: Word, toll: float, keep: Mask
) -> None:
    for entry in range(len(hashes)):
        solvent = _credit(hashes[entry], counts[entry], paid[entry]) > toll
        keep[entry] = solvent | (hashes[entry] <= guard)
        paid[entry] += toll


@kernel
def _draw(
    hashes: Hashes, counts: Floats, guard: Word, threshold: float, entries: Integers
) -> tuple[int, float]:
    """List the drawn entries. Return their number, and the sum of counts below the threshold."""
    drawn, light = 0, 0.0
    for entry in range(len(hashes)):
        entries[drawn] = entry
        drawn += (hashes[entry] <= guard) | (counts[entry] >= threshold * uniform(hashes[entry]))
        light += counts[entry] if counts[entry] < threshold else 0.0
    return drawn, light
