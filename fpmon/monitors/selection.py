"""Gives each event its outcome, and sorts the counted ones by pane.

Monitors often ask the same of a batch: the same filter, the same key, the same panes. A
`SharedBatch` answers each question once.
"""

import functools
from collections.abc import Hashable
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from fpmon.events import MISSING, NO_TIME, Batch, Columns, read_numbers
from fpmon.kernels import kernel
from fpmon.kernels.arrays import Bytes, Hashes, Integers, Weights, Word
from fpmon.kernels.hints import unsigned
from fpmon.kernels.machine import signed
from fpmon.monitors.filters import Filter
from fpmon.monitors.keys import hash_rows
from fpmon.monitors.outcomes import BAD_WEIGHT, COUNTED, LATE, MISSING_FIELD, OUTCOMES, SKEWED
from fpmon.monitors.ranges import mark_bad
from fpmon.monitors.slices import END_OF_TIME, Slice
from fpmon.monitors.spec import Spec

MAX_WEIGHT = 2.0**53
"""Beyond this a float no longer holds every whole number, and no real counter comes close."""

_NO_FIELD = -1
_shared_filter = functools.lru_cache(maxsize=256)(Filter)
"""Equal conditions get one filter, which then tells that two monitors select the same rows."""


class Events(NamedTuple):
    """Counted events of one pane and one group, with their keys hashed."""

    hashes: Hashes
    weights: Weights
    rows: Integers
    """Where each one is in `columns`."""
    columns: Columns
    layout: Integers
    """Where the key is in `columns`."""


class Criteria(NamedTuple):
    """What an event must have in order to count. Fields are given by their place in a batch."""

    filters: tuple[Filter, ...] = ()
    required: frozenset[int] = frozenset()
    weight: int = _NO_FIELD
    least_weight: float = 0.0
    range_field: int = _NO_FIELD

    @classmethod
    def of(cls, spec: Spec, fields: tuple[str, ...]) -> Self:
        return cls(
            tuple(map(_shared_filter, spec.conditions)),
            frozenset(map(fields.index, spec.required_fields)),
            fields.index(spec.weight) if spec.weight else _NO_FIELD,
            -MAX_WEIGHT if spec.signed else 0.0,
            fields.index(spec.key.fields[-1]) if spec.ranges else _NO_FIELD,
        )


class Placement(NamedTuple):
    """Which pane an event goes into. A time outside `lowest` and `highest` goes into that pane."""

    step: int
    due: int
    """An event from before this time is late."""
    lowest: int = NO_TIME
    highest: int = END_OF_TIME


class PaneRows:
    """The counted rows of one pane, in rising order."""

    __slots__ = ("_hashes", "batch", "pane", "positions", "rows")

    def __init__(self, pane: int, batch: Batch, rows: Integers, positions: Integers | slice):
        self.pane, self.batch, self.rows = pane, batch, rows
        self.positions = positions
        """Where they are among all the counted rows."""
        self._hashes: dict[tuple[bytes, Word], Hashes] = {}

    def hashes(self, layout: Integers, secret: Word) -> Hashes:
        """Return the hash of each row's key. Others get the same array, so do not change it."""
        if (hashes := self._hashes.get(asked := (layout.tobytes(), secret))) is None:
            hashes = self._hashes[asked] = np.empty(len(self.rows), np.uint64)
            hash_rows(self.batch.columns, layout, self.rows, secret, hashes)
        return hashes


class Selection(NamedTuple):
    outcomes: Integers
    """How many events had each."""
    weights: Weights
    """Of the counted rows."""
    panes: list[PaneRows]


class SharedBatch:
    """A slice of events from `source`, and the work that has been done on it so far."""

    def __init__(self, events: Slice, source: str = "") -> None:
        self.events, self.source = events, source
        self._is_complete: dict[int, bool] = {}
        self._selections: dict[Hashable, Selection] = {}
        self._splits: dict[Hashable, list[PaneRows]] = {}

    def select(self, criteria: Criteria, placement: Placement) -> Selection:
        lacking = frozenset([field for field in criteria.required if self._is_lacking(field)])
        asked = criteria.filters, lacking, criteria[2:], placement
        if (selection := self._selections.get(asked)) is None:
            selection = self._selections[asked] = self._select(criteria, lacking, placement)
        return selection

    def _is_lacking(self, field: int) -> bool:
        """A field that every event has makes no difference to what two monitors select."""
        if field not in self._is_complete:
            batch, start, stop = self.events[:3]
            present = np.count_nonzero(batch.columns.kinds[field, start:stop])  # MISSING is 0
            self._is_complete[field] = present == stop - start
        return not self._is_complete[field]

    def _select(
        self, criteria: Criteria, lacking: frozenset[int], placement: Placement
    ) -> Selection:
        batch, start, stop, _, (earliest, latest), _, _ = self.events
        columns, marks = batch.columns, np.empty(stop, np.uint8)
        marks[start:] = COUNTED
        for condition in criteria.filters:
            condition.mark(batch, start, stop, marks)
        if criteria.range_field != _NO_FIELD:
            mark_bad(columns, criteria.range_field, start, stop, marks)
        outcomes = np.zeros(len(OUTCOMES), np.int64)
        rows, weights = np.empty(stop - start, np.int64), np.empty(stop - start)
        count, oldest, newest = _select(
            columns, start, stop, np.array([*lacking], np.int64),
            criteria.weight, criteria.least_weight,
            earliest, latest, max(placement.due, NO_TIME), marks, outcomes, rows, weights,
        )  # fmt: skip
        if count < stop - start:
            panes = _by_pane(batch, rows[:count], oldest, newest, placement) if count else []
        elif (panes := self._splits.get(placement)) is None:  # type: ignore[assignment]
            panes = self._splits[placement] = _by_pane(batch, rows, oldest, newest, placement)
        return Selection(outcomes, weights[:count], panes)


def sorted_runs(places: Integers) -> list[tuple[int, Integers]]:
    """Return each value in `places`, with the positions that hold it in rising order."""
    # NumPy sorts 16-bit numbers by radix, several times faster than wider ones.
    narrow = places.astype(np.min_scalar_type(places.max()))
    order = narrow.argsort(kind="stable")
    narrow = narrow.take(order)
    edges = [0, *(np.flatnonzero(narrow[1:] != narrow[:-1]) + 1).tolist(), len(order)]
    return [(int(narrow[start]), order[start:stop]) for start, stop in pairwise(edges)]


def _by_pane(
    batch: Batch, rows: Integers, oldest: int, newest: int, placement: Placement
) -> list[PaneRows]:
    step, _, lowest, highest = placement
    first = max(min(oldest // step, highest), lowest)
    last = max(min(newest // step, highest), lowest)
    if first == last:
        return [PaneRows(first, batch, rows, slice(None))]
    places = np.minimum(np.maximum(batch.columns.times.take(rows) // step, first), last) - first
    return [
        PaneRows(first + place, batch, rows.take(positions), positions)
        for place, positions in sorted_runs(places)
    ]


@kernel
def _select(
    columns: Columns,
    start: int,
    stop: int,
    required: Integers,
    weight_field: int,
    least_weight: float,
    earliest: int,
    latest: int,
    due: int,
    outcomes: Bytes,
    counts: Integers,
    rows: Integers,
    weights: Weights,
) -> tuple[int, int, int]:
    """List the rows that count, with their weights. Return how many, and their span of time.

    Each step has a loop of its own with no branch in it, which runs on vector instructions.
    """
    marks, times = outcomes[start:stop], columns.times[start:stop]
    for field in required:
        kinds = columns.kinds[field, start:stop]
        for at in range(len(marks)):
            lacking = (kinds[at] == MISSING) & (marks[at] == COUNTED)
            marks[at] = MISSING_FIELD if lacking else marks[at]
    if weight_field == _NO_FIELD:
        for at in range(len(marks)):
            weights[at] = 1.0
    else:
        read_numbers(columns, weight_field, start, stop, weights)

    count, oldest, newest = 0, latest, earliest
    for at in range(len(marks)):
        time, weight, mark = times[at], weights[at], signed(marks[at])
        # Each reason overrules those above it.
        outcome = LATE if time < due else COUNTED
        outcome = SKEWED if (time < earliest) | (time > latest) else outcome
        outcome = outcome if (least_weight <= weight) & (weight <= MAX_WEIGHT) else BAD_WEIGHT
        outcome = MISSING_FIELD if time == NO_TIME else outcome
        marks[at] = outcome = outcome if mark == COUNTED else mark
        count += outcome == COUNTED
        oldest = min(oldest, time if outcome == COUNTED else latest)
        newest = max(newest, time if outcome == COUNTED else earliest)
        rows[at] = start + at

    if count == len(marks):
        counts[COUNTED] += count
        return count, oldest, newest
    kept = 0
    for at in range(len(marks)):
        mark = marks[at]
        rows[unsigned(kept)], weights[unsigned(kept)] = start + at, weights[at]
        kept += mark == COUNTED
        counts[mark] += 1
    return count, oldest, newest
