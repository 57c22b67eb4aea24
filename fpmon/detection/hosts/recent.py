"""The sampled flows that count towards the present rates, and which of them were answered.

A flow counts for as long as it lasted, so one that is exported once a minute is a steady rate and
no burst. The two directions of a conversation may come in different records, panes and workers.
They meet here, in a table of who has lately been heard sending to whom.
"""

import numpy as np

from fpmon.detection.hosts.flows import WINDOW, Flows
from fpmon.detection.hosts.heard import (
    MAX_SECONDS,
    SLOTS,
    TIME_SHIFT,
    heard_size,
    note,
    size,
    stamp_of,
    was_heard,
)
from fpmon.detection.hosts.intake import FLOW_STRATA
from fpmon.detection.hosts.records import (
    ACQUAINTED,
    ANSWERED,
    COMPLETE,
    DATAGRAMS,
    ECHOES,
    EXPORTER_SLOTS,
    FLOW,
    ODD_TCP,
    OTHER_ICMP,
    REFLECTED,
    RESETS,
    SEGMENTS,
    STANDING,
    SYN_ACKS,
    SYNS,
    TWO_WAY,
)
from fpmon.detection.hosts.tally import check_flows
from fpmon.kernels import inline, kernel
from fpmon.kernels.arrays import Floats, Integers, Record, Records, Word, Words
from fpmon.kernels.machine import signed
from fpmon.sketches.base import State, stored
from fpmon.sketches.hashing import mix
from fpmon.sketches.stratified import StratifiedSample, floor_value

CAPACITY = 32768

_MAX_SPAN = 120.0
"""The longest that a flow counts for, however long it lasted."""
_MAX_WAIT = 30.0
"""The longest that a one-way flow waits for the record of its other direction."""
_MAX_QUESTION_WAIT = 3.0
"""The same for a service's answers. Their questions began first, and are exported no later."""
_UNOBSERVED_SPAN = 60.0
_PURGE_SECONDS = 5.0
_NEVER = -np.inf
_ANYTHING = np.uint64(1 << 40)
"""Stands for every protocol and port in a key of the heard table."""
_LEAST_INSISTENT, _LARGEST_QUESTION = 64, 200
"""Packets, in all and in each second, and their bytes. Voice has fewer, and bulk data has more."""


class RecentFlows:
    def __init__(self, secret: Word) -> None:
        self._secret = secret
        self._sample = StratifiedSample(FLOW, FLOW_STRATA, CAPACITY)
        self._heard: Words = np.zeros(SLOTS, np.uint64)
        self._first_heard: Floats = np.full(EXPORTER_SLOTS, _NEVER)
        self._places: Integers = np.empty(len(self._sample.rows), np.int64)
        self._counting = self._unanswered = 0
        """How many rows are listed from the front of `_places`, and how many from its back."""
        self._flows: Flows | None = None
        self._now = self._purged = _NEVER
        self.rate = self.bit_rate = self.unanswered_rate = 0.0
        self.has_standing = False

    @property
    def nbytes(self) -> int:
        return self._sample.nbytes + self._heard.nbytes + self._places.nbytes

    @property
    def is_empty(self) -> bool:
        return not self._sample.used

    def advance(self, now: float, new: StratifiedSample | None, *, observed: bool) -> None:
        """Take a pane's flows, and work out what counts at its end."""
        sample, self._flows, self._now = self._sample, None, now
        if sample.used and abs(now - self._purged) >= _PURGE_SECONDS:
            held, self._purged = sample.held, now
            ages = now - held["due"]
            sample.retain((ages < np.minimum(held["span"], _MAX_SPAN)) & (ages >= -_MAX_WAIT))
        if new is not None and new.used:
            new.thin()
            words = new.words[: new.used].copy()
            least_span = WINDOW if observed else _UNOBSERVED_SPAN
            rows = np.ndarray(new.used, FLOW, words)
            _hear(rows, now, least_span, self._secret, self._heard, self._first_heard)
            sample.extend(words)
            sample.floors.fill(0)  # each row keeps its own, and the next pane's may be fewer
            if len(self._places) < len(sample.rows):
                self._places = np.empty(len(sample.rows), np.int64)
        found = _match(sample.rows, sample.used, now, self._secret, self._heard, self._places)
        self._counting, self._unanswered, self.has_standing = found[:3]
        self.rate, self.bit_rate, self.unanswered_rate = found[3:]

    def flows(self) -> Flows:
        if self._flows is None:
            answered = self._places[: self._counting - self._unanswered]
            self._flows = self._at(np.concatenate([answered, self._unanswered_places()]))
        return self._flows

    def unanswered(self) -> Flows:
        return self._at(self._unanswered_places())

    def standing(self) -> Flows:
        """Return the flows that were there from the start, once a whole window of them has come."""
        flows = self.flows()
        is_whole = self._first_heard[flows.rows["exporter"]] <= self._now + 1 - WINDOW
        return flows.where(flows.marked(STANDING) & is_whole)

    def state(self) -> State:
        oldest = max(self._now - MAX_SECONDS, 0)
        slots = np.flatnonzero(self._heard >> TIME_SHIFT > oldest).astype(np.uint32)
        return {
            **self._sample.state("flow_"),
            "heard_slots": slots,
            "heard": self._heard[slots],
            "first_heard": self._first_heard,
            "flows_purged": np.array([self._purged]),
        }

    def restore(self, state: State) -> None:
        self._sample.restore(state, "flow_")
        check_flows(self._sample.held)
        slots = stored(state, "heard_slots", np.uint32, range(SLOTS + 1))
        if (slots >= SLOTS).any() or (self._sample.held["span"] < WINDOW).any():
            raise ValueError("a slot or a span is out of range")
        self._heard[slots] = stored(state, "heard", np.uint64, len(slots))
        self._first_heard = stored(state, "first_heard", np.float64, EXPORTER_SLOTS)
        self._now = self._purged = float(stored(state, "flows_purged", np.float64, 1)[0])
        self._sample.floors.fill(0)
        self._places = np.empty(len(self._sample.rows), np.int64)

    def _unanswered_places(self) -> Integers:
        return self._places[len(self._places) - self._unanswered :]

    def _at(self, places: Integers) -> Flows:
        return Flows(self._sample.rows.take(places), self._secret)


@kernel
def _hear(
    rows: Records, now: float, least_span: float, secret: Word, heard: Words, first_heard: Floats
) -> None:
    """Give new flows their place in time, and note who was heard in them."""
    for at in range(len(rows)):
        flow = rows[at]
        if first_heard[flow.exporter] == _NEVER:
            first_heard[flow.exporter] = now
        if flow.end - flow.duration < first_heard[flow.exporter] - 1 + WINDOW:
            flow.marks |= STANDING
        may_wait = flow.vector >= SEGMENTS and not flow.marks & (ANSWERED | TWO_WAY | COMPLETE)
        most_wait = _MAX_QUESTION_WAIT if flow.vector == REFLECTED else _MAX_WAIT
        flow.due = now + signed(min(flow.duration / 2, most_wait)) * may_wait
        flow.span = max(least_span, flow.duration, min(now - flow.end, _MAX_SPAN))
        if _is_insistent(flow):
            flow.marks &= ~ANSWERED  # the size of its reply is yet to be looked up
        if _is_reflex(flow):
            continue
        pair, _ = _pairs(flow, secret)
        stamp = stamp_of(flow, now)
        note(heard, pair, _ANYTHING, stamp)
        if flow.vector != SYNS:
            note(heard, pair, _service(flow.proto, flow.src_port, flow.dst_port), stamp)
            if flow.vector > SEGMENTS:  # later fragments have no ports to be matched by
                note(heard, pair, _service(flow.proto, 0, 0), stamp)


@kernel
def _match(
    rows: Records, used: int, now: float, secret: Word, heard: Words, places: Integers
) -> tuple[int, int, bool, float, float, float]:
    """Mark the flows whose answers have come, and list those that count now.

    The answered go to the front of `places`, and the others to its back. Return how many count, how
    many are unanswered, and whether any is standing; then the packets, the bits and the unanswered
    packets a second.
    """
    answered = unanswered = marks = 0
    rate = bit_rate = unanswered_rate = 0.0
    for at in range(used):
        flow = rows[at]
        if now - flow.due >= min(flow.span, _MAX_SPAN):
            continue
        if not flow.marks & ANSWERED and _is_answered(flow, now, secret, heard):
            flow.marks |= ANSWERED
        if flow.vector == DATAGRAMS and not flow.marks & (ANSWERED | ACQUAINTED):
            flow.marks |= ACQUAINTED * was_heard(heard, _pairs(flow, secret)[1], _ANYTHING, now)
        if now < flow.due:
            continue
        factor = max(floor_value(flow.floor) / flow.packets, 1.0) / flow.span
        rate += factor * flow.packets
        bit_rate += factor * flow.bytes * 8
        marks |= flow.marks
        if flow.marks & (ANSWERED | COMPLETE):
            places[answered] = at
            answered += 1
        else:
            unanswered += 1
            places[len(places) - unanswered] = at
            unanswered_rate += factor * flow.packets
    return answered + unanswered, unanswered, marks & STANDING != 0, rate, bit_rate, unanswered_rate


@inline
def _is_answered(flow: Record, now: float, secret: Word, heard: Words) -> bool:
    if flow.vector == ECHOES or (flow.vector == ODD_TCP and flow.flags):
        return False  # a host replies to these by reflex, which shows nothing
    forth, back = _pairs(flow, secret)
    if _is_reflex(flow):
        return was_heard(heard, back, _ANYTHING, now)
    own = _service(flow.proto, flow.src_port, flow.dst_port)
    if flow.vector == SYNS and was_heard(heard, forth, own, now):
        return True  # the client's own ACK completed it
    least = size(flow) - 2 if _is_insistent(flow) else 0
    return heard_size(heard, back, _service(flow.proto, flow.dst_port, flow.src_port), now) >= least


@inline
def _is_insistent(flow: Record) -> bool:
    """Say whether a flow is a fast run of small datagrams, which a few replies do not answer."""
    least = _LEAST_INSISTENT * max(flow.duration, flow.sampling)
    is_small = flow.bytes <= _LARGEST_QUESTION * flow.packets
    return bool(flow.vector == DATAGRAMS and flow.packets >= least and is_small)


@inline
def _is_reflex(flow: Record) -> bool:
    """Say whether a flow is of the replies that any packet earns, and that earn none themselves."""
    return bool(flow.vector == SYN_ACKS or flow.vector == RESETS or flow.vector == OTHER_ICMP)


@inline
def _pairs(flow: Record, secret: Word) -> tuple[Word, Word]:
    """Hash a flow's two hosts in its own direction, and in the other."""
    source = mix(flow.src_low ^ mix(flow.src_high ^ secret))
    target = mix(flow.dst_low ^ mix(flow.dst_high ^ secret))
    return source + np.uint64(3) * target, target + np.uint64(3) * source


@inline
def _service(proto: int, src_port: int, dst_port: int) -> Word:
    return np.uint64(signed(src_port) << 24 | signed(dst_port) << 8 | signed(proto))
