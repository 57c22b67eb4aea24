"""Groups a sample's rows by key, in linear time, so that NumPy can sum each group."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpmon.kernels import kernel
from fpmon.kernels.arrays import Floats, Hashes, Integers, Word, Words
from fpmon.kernels.hints import unsigned
from fpmon.sketches.hashing import absorb
from fpmon.sketches.index import Index, claim, new_index


class Groups(NamedTuple):
    of_row: Integers
    """Each row's group. Groups are numbered in the order of their first rows."""
    first_rows: Integers

    def sums(self, weights: NDArray[Any] | None = None) -> Floats:
        sums = np.bincount(self.of_row, weights, len(self.first_rows))
        return sums.astype(np.float64, copy=False)


def group(keys: Hashes) -> Groups:
    of_row, first_rows = np.empty(len(keys), np.int64), np.empty(len(keys), np.int64)
    count = _group(keys, new_index(len(keys)), np.empty(len(keys), np.uint64), of_row, first_rows)
    return Groups(of_row, first_rows[:count])


def are_among(keys: Hashes, others: Hashes) -> NDArray[np.bool_]:
    """Do what `np.isin` does, without its sorting."""
    groups = group(np.concatenate([others, keys]))
    return groups.first_rows.take(groups.of_row[len(others) :]) < len(others)


def hash_columns(start: Word | Hashes, *columns: NDArray[Any]) -> Hashes:
    """Hash each row of some integer columns, going on from a secret or from earlier hashes."""
    hashes = np.empty(len(columns[0]), np.uint64)
    hashes[:] = start
    for column in columns:
        _absorb_all(hashes, column.astype(np.uint64))
    return hashes


@kernel
def _absorb_all(hashes: Hashes, words: Words) -> None:
    for row in range(len(hashes)):
        hashes[row] = absorb(hashes[row], words[row])


@kernel
def _group(
    keys: Hashes, index: Index, distinct: Hashes, of_row: Integers, first_rows: Integers
) -> int:
    count = 0
    for row in range(len(keys)):
        of_row[row] = number = claim(index, distinct, count, keys[row])
        first_rows[unsigned(count)] = row  # it stays only if the group is new
        count += number == count
    return count
