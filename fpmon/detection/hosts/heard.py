"""A table of who has lately been heard sending to whom, in which a flow looks for its answer.

An entry holds the second when it was written, its life, its flow's `size`, and a part of its key.
"""

import math

import numpy as np

from fpmon.kernels import inline
from fpmon.kernels.arrays import Record, Word, Words
from fpmon.kernels.machine import signed
from fpmon.sketches.hashing import absorb

SLOTS = 1 << 19
"""A key is written to two. When other keys have taken both, its flows count as unanswered."""
MAX_SECONDS = 3600.0
TIME_SHIFT = np.uint64(32)

_LEAST_SECONDS = 120.0
_LIFE_SHIFT, _SIZE_SHIFT = np.uint64(24), np.uint64(20)
_LIFE_UNIT, _MAX_SIZE = 16, 15
_KEY_BITS = np.uint64((1 << 20) - 1)


@inline
def size(flow: Record) -> int:
    """Return the base-2 logarithm of a flow's packets, rounded down."""
    return min(math.frexp(flow.packets)[1] - 1, _MAX_SIZE)


@inline
def stamp_of(flow: Record, now: float) -> Word:
    """Return a flow's entry, but for the key."""
    life = min(_LEAST_SECONDS + flow.duration, MAX_SECONDS) / _LIFE_UNIT
    stamp = np.uint64(signed(now)) << TIME_SHIFT | np.uint64(life) << _LIFE_SHIFT
    return stamp | np.uint64(size(flow)) << _SIZE_SHIFT


@inline
def note(heard: Words, pair: Word, service: Word, stamp: Word) -> None:
    """Write a key to a slot that keeps the newest, and to one that keeps the longest-lived.

    So a crowd of short flows does not displace a tunnel, which is heard only once a minute. In a
    tie the larger entry wins, so that the flows' order does not matter.
    """
    key = absorb(pair, service)
    entry, (newest, lasting) = stamp | key & _KEY_BITS, _slots(key)
    if _written(entry) != _written(heard[newest]) or entry > heard[newest]:
        heard[newest] = entry
    old = heard[lasting]
    has_clock_gone_back = _written(old) > _written(entry)
    if has_clock_gone_back or (_expiry(entry), entry) > (_expiry(old), old):
        heard[lasting] = entry


@inline
def was_heard(heard: Words, pair: Word, service: Word, now: float) -> bool:
    return heard_size(heard, pair, service, now) >= 0


@inline
def heard_size(heard: Words, pair: Word, service: Word, now: float) -> int:
    """Return the `size` of a flow that was lately heard, or -1."""
    key = absorb(pair, service)
    for slot in _slots(key):
        entry = heard[slot]
        if not (entry ^ key) & _KEY_BITS and _written(entry) <= now < _expiry(entry):
            return signed(entry >> _SIZE_SHIFT) & _MAX_SIZE
    return -1


@inline
def _written(entry: Word) -> int:
    return signed(entry >> TIME_SHIFT)


@inline
def _expiry(entry: Word) -> int:
    return _written(entry) + (signed(entry >> _LIFE_SHIFT) & 0xFF) * _LIFE_UNIT


@inline
def _slots(key: Word) -> tuple[Word, Word]:
    """Return an even slot and an odd one that are near each other in memory."""
    first = key >> np.uint64(32) & np.uint64(SLOTS - 2)
    return first, first ^ (key >> np.uint64(61) | np.uint64(1))
