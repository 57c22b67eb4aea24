"""Decides whether the unanswered packets of one vector, to one target, are a flood.

Much harmless traffic looks unanswered: its replies were not sampled or not exported, or it is a
stream that wants none. The rules take away what the target's own traffic explains, and ask more of
traffic that could be such a stream.
"""

import math

import numpy as np

from fpmon.detection.findings import Prefix
from fpmon.detection.hosts.coverage import Replies
from fpmon.detection.hosts.flows import LEAST_SAMPLES, Flows
from fpmon.detection.hosts.records import (
    ACQUAINTED,
    ANSWERED,
    COMPLETE,
    DATAGRAMS,
    ECHOES,
    FRAGMENTS,
    INBOUND,
    INTERNAL,
    ODD_TCP,
    OTHER_ICMP,
    OTHER_PROTOCOL,
    OUTBOUND,
    REFLECTED,
    REFLECTOR_PORTS,
    RESETS,
    SEGMENTS,
    STANDING,
    SYN_ACKS,
    SYNS,
    VECTORS,
)
from fpmon.kernels.arrays import Floats, Records
from fpmon.sketches.grouping import are_among, group
from fpmon.sketches.stratified import Mask

# Packets a second.
LEAST_OUTBOUND = 300.0
"""Connection attempts from a few inside hosts to one outside."""
LEAST = 700.0
LEAST_UNSEEN = 2_000.0
"""Where replies are not reported, so that a crowd and a flood look alike."""
_LEAST_STREAMS = 2_100.0
"""In a lasting conversation from each of many senders."""
LEAST_STREAM = 8_000.0
"""In a few conversations, as a video feed or a fast port scan has."""
LEAST_UNSEEN_STREAM = 20_000.0
"""In lasting conversations whose replies are not reported, as a game server's are."""
LEAST_EXPECTED = 50_000.0
"""Where one-way traffic is to be expected."""

MANY_SENDERS = 10
_MANY_CONVERSATIONS = 100
_LEAST_SCANNED_PORTS = 16
_LASTING = 1.2
"""Packets in the sample for each conversation, from which conversations are seen to last."""
_LARGEST_PROBE, _LARGE_PACKET = 80, 600
_QUIC = 443
_COLLECTOR_PORTS = (162, 514, 2003, 2055, 2056, 4739, 4789, 6081, 6343, 8125, 9995, 9996, 12201)
"""Traps, syslog, metrics, flow exports and mirrored traffic, which get no replies."""
_BUSY_SERVICES = (53, 123, _QUIC)

_CALLED_FOR_BY = {
    SYN_ACKS: {SYNS: 3.0},
    RESETS: {SYNS: 1.5, ODD_TCP: 1.5, SEGMENTS: 0.25},
    ODD_TCP: {ODD_TCP: 2.0, SEGMENTS: 2.0},
    SEGMENTS: {SEGMENTS: 2.0, ODD_TCP: 2.0},
    REFLECTED: {DATAGRAMS: 3.0, REFLECTED: 3.0},
    FRAGMENTS: {DATAGRAMS: 3.0, REFLECTED: 3.0, FRAGMENTS: 3.0},
    DATAGRAMS: {DATAGRAMS: 2.0, REFLECTED: 2.0},
    OTHER_ICMP: {ECHOES: 1.5, OTHER_ICMP: 1.5, SYNS: 1.0, DATAGRAMS: 0.25},
    OTHER_PROTOCOL: {OTHER_PROTOCOL: 2.0},
}
"""How many packets of a vector may come for each one of another that the target sent."""
_BULK_FACTOR = 15.0
"""A download gets this many times more again, as one acknowledgement serves many packets."""
_COMMON_SHARE = 0.05
_MOST_PINGS = 1_000.0
"""A second, for a monitor whose targets all answer."""
_RESET_SHARE = 0.01
_SEGMENTS_A_CONNECTION = 3.0
_RETRIES_A_SEGMENT = 2.0
"""The most SYNs that the clients of a dead server send, for each segment that they used to."""
_TRIES_A_QUESTION = 4.0
"""How often a client asks a dead UDP service before it gives up."""
_RETRY_PACE = 1.0
"""The most SYNs a second of a client that is waiting for an answer."""


def explained_rate(vector: int, flows: Flows, received: Flows, sent: Flows, usual: Floats) -> float:
    """Return how many of the flows' packets a second the target's other traffic accounts for.

    Only sampling leaves flows that were answered without their match, so without it this is little.
    `usual` is what the target normally gets of each vector.
    """
    explained = _called_for(vector, flows, sent) if vector in _CALLED_FOR_BY else 0.0
    if vector in (SYNS, SYN_ACKS):
        # Sampling parts a handshake from the rest of its connection, but in a crowd both rise.
        segments = received.of(SEGMENTS)
        unseen = segments.rates @ (1 - 1 / (segments.scales * segments.rows["sampling"]))
        explained += max(float(unseen) - usual[SEGMENTS], 0) / _SEGMENTS_A_CONNECTION
    if vector == SYNS:
        missing = max(usual[SEGMENTS] - received.of(SEGMENTS).rate, 0)
        explained += min(_retry_rate(flows, sent), _RETRIES_A_SEGMENT * missing)
    if vector == DATAGRAMS and _share_on(flows, "dst_port", list(REFLECTOR_PORTS)) > 0.5:
        missing = max(usual[DATAGRAMS] - (received.of(DATAGRAMS).rate - flows.rate), 0)
        explained += _TRIES_A_QUESTION * missing
    return explained


def _retry_rate(flows: Flows, sent: Flows) -> float:
    """Return the rate of the SYNs that were repeated as slowly as a waiting client's are.

    A client that is refused need not wait. That is believed only of the operator's own hosts.
    """
    rows, attempts = flows.rows, group(flows.conversation_keys)
    is_repeated = (attempts.sums() > 1) | (attempts.sums(rows["duration"]) >= 1)
    is_slow = attempts.sums(rows["packets"] / rows["sampling"] / rows["span"]) <= _RETRY_PACE
    refused = min(flows.rates @ (rows["direction"] & OUTBOUND > 0), sent.of(RESETS).rate)
    return float(attempts.sums(flows.rates) @ (is_repeated & is_slow) + refused)


def _called_for(vector: int, flows: Flows, sent: Flows) -> float:
    factors = np.zeros(VECTORS)
    factors[list(_CALLED_FOR_BY[vector])] = list(_CALLED_FOR_BY[vector].values())
    is_sampled = sent.scales * sent.rows["sampling"] > 1
    factors_sent = factors.take(sent.rows["vector"]) * (
        is_sampled | ~sent.marked(ANSWERED | COMPLETE)
    )
    most = float(factors.max())
    if vector == REFLECTED:
        factors_sent *= np.isin(sent.rows["dst_port"], list(REFLECTOR_PORTS))
    if vector == OTHER_ICMP and (replies := _ping_reply_rate(flows, sent)) > _MOST_PINGS:
        factors_sent[sent.are(OTHER_ICMP)] *= _MOST_PINGS / replies
    if vector in (SEGMENTS, DATAGRAMS) and flows.packet_size >= _LARGE_PACKET:
        is_acknowledging = _are_common(sent.rows["dst_port"], flows, "src_port")
        is_acknowledging |= _are_common(sent.rows["src_port"], flows, "dst_port")
        factors_sent *= np.where(is_acknowledging, _BULK_FACTOR, 1)
        most *= _BULK_FACTOR
    called_for = float(factors_sent @ sent.rates)
    # The causes may be a good deal more than the few that were sampled.
    one_sample = most * flows.rate / flows.samples
    return called_for + 2 * math.sqrt(called_for * one_sample) + 2 * one_sample


def _ping_reply_rate(flows: Flows, sent: Flows) -> float:
    """Return the rate of the target's ICMP, if that seems to be its replies to a crowd's pings.

    Without ICMP types, only the counts tell: a host that pings many gets back fewer than it sends.
    """
    rate = sent.of(OTHER_ICMP).rate
    is_crowd = flows.effective_count(flows.senders) >= MANY_SENDERS
    is_monitor = flows.share(flows.rows["direction"] == INTERNAL) > 0.5
    return rate if is_crowd and not is_monitor and rate <= 1.1 * flows.rate else 0.0


def _are_common(ports: Records, flows: Flows, field: str) -> Mask:
    found, shares = flows.ranked(flows.rows[field])
    return np.isin(ports, found[: np.count_nonzero(shares >= _COMMON_SHARE)])


def least_rate(
    vector: int, flows: Flows, received: Flows, sent: Flows, replies: Replies, target: Prefix
) -> float:
    """Return the packets a second from which flows of this shape are a flood."""
    is_standing = flows.share(flows.marked(STANDING)) > 0.5
    is_many = flows.effective_count(flows.senders) >= MANY_SENDERS
    if target.is_multicast or target.network_address.packed == b"\xff" * 4:
        return LEAST_EXPECTED if is_many else math.inf
    if target.num_addresses > 1 and _is_scanning(vector, flows, target, is_many, is_standing):
        return math.inf
    if vector == SYNS or (vector == ODD_TCP and flows.share(flows.rows["flags"] > 0) > 0.5):
        return _least_attempts(flows, is_many)
    if vector in (SEGMENTS, ODD_TCP):
        if flows.conversations < _MANY_CONVERSATIONS:
            return _least_connections(flows, sent, is_many)
        return _least_segments(vector, flows, received, replies, is_many, is_standing)
    if vector in (SYN_ACKS, RESETS, OTHER_ICMP):
        if replies is Replies.UNSEEN:  # these may be the replies to what was not reported
            is_own = flows.share(flows.rows["direction"] & OUTBOUND > 0) > 0.5
            is_reflex = vector != OTHER_ICMP and not is_many
            return math.inf if is_reflex and is_own else LEAST_STREAM if is_reflex else LEAST_UNSEEN
        return LEAST
    if vector == ECHOES:
        return LEAST
    if vector == REFLECTED and is_many:
        is_doubtful = replies is Replies.UNSEEN or (is_standing and replies is Replies.UNKNOWN)
        is_lookups = _share_on(flows, "src_port", _BUSY_SERVICES) > 0.5 and flows.packet_size < 300
        return LEAST_EXPECTED if is_doubtful and is_lookups else LEAST
    return _least_datagrams(flows, replies, is_many, is_standing)


def _is_scanning(
    vector: int, flows: Flows, target: Prefix, is_many: bool, is_standing: bool
) -> bool:
    """Tell a sweep of a prefix, and the Internet's steady probing of it, from a carpet."""
    if not is_many:
        return flows.samples < 20 * len(group(flows.pair_keys).first_rows)
    is_faint = target.version == 4 and flows.rate < 2 * target.num_addresses
    is_mixed = flows.ranked(flows.rows["dst_port"])[1][0] < 0.5
    return bool(is_standing and is_faint and is_mixed and vector != REFLECTED)


def _least_attempts(flows: Flows, is_many: bool) -> float:
    if is_many:
        return LEAST
    if _is_port_scan(flows):
        return LEAST_STREAM
    return LEAST_OUTBOUND if flows.share(flows.rows["direction"] == OUTBOUND) > 0.5 else LEAST


def _is_port_scan(flows: Flows) -> bool:
    ports = len(np.unique(flows.rows["dst_port"]))
    return ports >= max(_LEAST_SCANNED_PORTS, flows.samples / 4)


def _least_connections(flows: Flows, sent: Flows, is_many: bool) -> float:
    """A few connections cannot keep going without ACKs, so theirs were merely not reported.

    But if the target keeps resetting them, they are no connections.
    """
    resets = sent.of(RESETS)
    resets = resets.where(
        are_among(resets.targets.keys(flows.secret), flows.sources.keys(flows.secret))
    )
    if resets.rate < _RESET_SHARE * flows.rate or resets.samples < LEAST_SAMPLES:
        return math.inf
    return _LEAST_STREAMS if is_many else LEAST_STREAM


def _least_segments(
    vector: int, flows: Flows, received: Flows, replies: Replies, is_many: bool, is_standing: bool
) -> float:
    if is_standing and replies is not Replies.SEEN:
        return math.inf
    if replies is Replies.UNSEEN:
        openings = received.where(received.are(SYNS, SYN_ACKS) | received.marked(COMPLETE))
        is_crowd = vector == ODD_TCP or openings.rate > 0.002 * flows.rate
        is_few = flows.conversations < 2 * _MANY_CONVERSATIONS
        return math.inf if is_crowd or is_few else LEAST_UNSEEN
    return _least_attempts(flows, is_many) if vector == ODD_TCP else LEAST


def _least_datagrams(flows: Flows, replies: Replies, is_many: bool, is_standing: bool) -> float:
    if _share_on(flows, "dst_port", _COLLECTOR_PORTS) > 0.5:
        return math.inf if is_standing else LEAST_EXPECTED
    is_quic = sum(_share_on(flows, side, [_QUIC]) for side in ("src_port", "dst_port")) > 0.5
    if replies is Replies.UNSEEN and is_quic:
        return math.inf
    conversations, senders = flows.conversations, len(flows.senders.first_rows)
    most = min(2 * senders, 5 * _MANY_CONVERSATIONS) if is_many else _MANY_CONVERSATIONS
    if conversations <= most and flows.samples >= _LASTING * conversations:
        return _least_streams(flows, replies, is_many, is_standing)
    if not is_many and flows.packet_size <= _LARGEST_PROBE and _is_port_scan(flows):
        return LEAST_STREAM
    if is_standing and flows.samples < _MANY_CONVERSATIONS:
        return math.inf  # too few to show whether they last
    is_service = _share_on(flows, "dst_port", _BUSY_SERVICES) > 0.5
    if replies is Replies.UNSEEN and is_standing:
        return math.inf if is_service else LEAST_UNSEEN_STREAM
    if replies is Replies.UNKNOWN and is_standing and is_service:
        return LEAST_STREAM
    return LEAST_UNSEEN if replies is Replies.UNSEEN else LEAST


def _least_streams(flows: Flows, replies: Replies, is_many: bool, is_standing: bool) -> float:
    """For a fixed set of lasting conversations, as tunnels, feeds and telemetry have."""
    if replies is Replies.UNSEEN:
        is_download = not is_many and flows.packet_size >= _LARGE_PACKET
        return math.inf if is_standing or is_download else LEAST_UNSEEN_STREAM
    if is_standing or flows.share(flows.rows["direction"] == INTERNAL) > 0.5:
        return LEAST_EXPECTED
    if flows.share(flows.marked(ACQUAINTED)) > 0.5:
        return LEAST_EXPECTED  # RTP, iperf and their like are controlled over another port
    is_tunnel = flows.are(OTHER_PROTOCOL) & (flows.rows["direction"] == INBOUND)
    if not is_many and flows.share(is_tunnel) > 0.5:
        return LEAST_EXPECTED  # a scrubbing service hands traffic back through a one-way tunnel
    return _LEAST_STREAMS if is_many else LEAST_STREAM


def _share_on(flows: Flows, field: str, ports: tuple[int, ...] | list[int]) -> float:
    return flows.share(np.isin(flows.rows[field], ports))
