"""Rules for a flow's addresses, protocol, flags, ports and counts."""

import numpy as np

from fpmon.events import INTEGER, IPV4, IPV6, MISSING, PROTOCOL_NUMBERS, PROTOCOLS
from fpmon.formats.derived.rows import Rows
from fpmon.formats.dialects import HEX_FLAGS
from fpmon.formats.names import IANA_IPIP, REPLY_SHIFT
from fpmon.kernels.arrays import Floats

_ICMP, _ICMP6, _TCP, _UDP = (PROTOCOLS[name] for name in ("icmp", "icmp6", "tcp", "udp"))
_WITH_PORTS = [PROTOCOLS[name] for name in ("tcp", "udp", "sctp", "dccp", "udplite")]
_ICMP_ERRORS = [1, 2, 3, 4, 5, 11, 12]
"""The types, of either IP version, for which Zeek logs a code and not the answering type."""
_FILTERLOG_ICMP = {b"reply": 0, b"unreach": 3, b"unreachport": 3, b"request": 8, b"timexceed": 11}
_SURICATA_TYPES = b"alert", b"anomaly", b"dns", b"fileinfo", b"http", b"ssh", b"tls"
"""These are no flows, even in a log that has lost Suricata's ids."""
_ETHERNET_BYTES, _IPV6_HEADER_BYTES = 14, 40
_FRAME_BYTES = 54, 1514
"""The shortest and the longest frame that is usual."""
_FIRST_HOST = 1 << 24
"""No host has an address below 1.0.0.0, so a smaller number is just a number."""


def numbered_addresses(rows: Rows) -> None:
    """Databases hold an IPv4 address as a number."""
    for field in filter(rows.is_derived, ("src_addr", "dst_addr")):
        if rows.may_hold(field, INTEGER):
            number = rows.number(field)
            is_address = (number >= _FIRST_HOST) & (number < 2**32) & (rows.kinds(field) == INTEGER)
            rows.kinds(field)[is_address] = IPV4


def protocols(rows: Rows) -> None:
    if "(originator)" in rows.clues:  # Zeek calls both versions of ICMP "icmp"
        is_icmp6 = (rows.kinds("(originator)") == IPV6) & (rows.number("proto") == _ICMP)
        rows.put("proto", _ICMP6, is_icmp6)
    if "(nfdump proto)" in rows.clues:
        rows.put("proto", PROTOCOL_NUMBERS["ipv4"], rows.number("(nfdump proto)") == IANA_IPIP)
    if "(argus proto)" in rows.clues:  # Argus guesses at what UDP carries
        rows.put("proto", _UDP, rows.equals("(argus proto)", b"rtp", b"rtcp", b"udt"))


def flags(rows: Rows) -> None:
    """Zeek and Argus write states for every protocol, but only those of TCP are flags."""
    for clue, field in HEX_FLAGS.items():
        if field in rows.places:
            rows.replace(field, rows.number(clue), rows.has(clue))
    for clue in ("(history)", "(conn state)", "(argus state)"):
        if clue in rows.clues:
            is_tcp, both = rows.number("proto") == _TCP, rows.number(clue)
            is_known = rows.has("proto") & rows.has(clue)
            reply = np.floor(both / (1 << REPLY_SHIFT))
            rows.fill("tcp_flags", np.where(is_tcp, both - reply * (1 << REPLY_SHIFT), 0), is_known)
            rows.fill("reply_flags", np.where(is_tcp, reply, 0), is_known)


def icmp_types(rows: Rows) -> None:
    """Most tools put ICMP's type and code where the ports would be, each in its own way."""
    proto = rows.number("proto")
    is_icmp = (proto == _ICMP) | (proto == _ICMP6)
    for field in ("icmp_type", "icmp_code"):
        rows.put(field, np.nan, ~is_icmp & rows.has("proto") & rows.has(field))
    if not is_icmp.any():
        return
    source, target = rows.number("src_port"), rows.number("dst_port")
    dotted = rows.number("(nfdump icmp)")
    kind, code = _two_bytes(np.where(np.isnan(dotted), target, dotted))  # as NetFlow does
    if "(originator)" in rows.clues:
        is_zeeks = (source < 256) & (target < 256)
        kind = np.where(is_zeeks, source, kind)
        code = np.where(is_zeeks, target * np.isin(source, _ICMP_ERRORS), code)
    if "(argus proto)" in rows.clues:
        code, kind = _two_bytes(rows.number("(argus icmp)"))
    is_in_ports = is_icmp & (kind < 256) & ~rows.has("(vpc)") & ~(rows.number("icmp_type") > 0)
    rows.put("icmp_type", kind, is_in_ports)
    rows.put("icmp_code", code, is_in_ports)


def _two_bytes(numbers: Floats) -> tuple[Floats, Floats]:
    """Split as `np.divmod` by 256 does, which is ten times slower on floats."""
    high = np.floor(numbers / 256)
    return high, numbers - 256 * high


def absent_ports(rows: Rows) -> None:
    """Only some protocols have ports. A `proto` of 0 is how tools say that they do not know it."""
    proto = rows.number("proto")
    if (is_portless := (proto > 0) & (proto != _TCP) & (proto != _UDP)).any():
        is_portless &= ~np.isin(proto, _WITH_PORTS)
        is_icmp = (proto == _ICMP) | (proto == _ICMP6)
        for field in filter(rows.is_derived, ("src_port", "dst_port")):
            rows.kinds(field)[is_icmp | (is_portless & ~(rows.number(field) > 0))] = MISSING


def nfdump_replies(rows: Rows) -> None:
    """nfdump writes zeros for a one-way record too, so they do not say that nothing came back."""
    size, packets = rows.number("(out bytes)"), rows.number("(out packets)")
    rows.fill("reply_bytes", size, size > 0)
    rows.fill("reply_packets", packets, packets > 0)


def argus_sides(rows: Rows) -> None:
    """A binetflow counts each side's bytes, but the packets of both together."""
    sent, packets = rows.number("(sent bytes)"), rows.number("(total packets)")
    answered = np.maximum(rows.number("(total bytes)") - sent, 0)
    rows.fill("reply_bytes", answered)
    shortest, longest = _FRAME_BYTES
    out = np.clip(np.ceil(packets / 2), np.ceil(sent / longest), sent // shortest)
    out = np.clip(out, packets - answered // shortest, packets - np.ceil(answered / longest))
    out = np.clip(out, 1, np.maximum(packets - 1, 1))
    out = np.where(answered == 0, packets, np.where(sent == 0, 0, out))
    is_estimated = (sent > 0) & (answered > 0) & (packets > 2) & ~rows.has("packets")
    if rows.is_derived("packets") and is_estimated.any():
        rows.decoding.warn(
            "This log counts the packets of both directions together, so each side's share is "
            "estimated; for exact figures, have Argus print spkts and dpkts."
        )
    rows.fill("packets", out)
    rows.fill("reply_packets", np.maximum(packets - out, 0))


def single_packets(rows: Rows) -> None:
    """A packet filter logs each packet by itself."""
    rows.fill("packets", 1, rows.has("(one packet)"))
    rows.fill("duration", 0, rows.has("(one packet)"))


def denied_packets(rows: Rows) -> None:
    """FortiGate counts only what it lets through, which would hide a scan that it blocks."""
    rows.put("packets", 1, rows.equals("(event type)", b"deny") & (rows.number("packets") == 0))


def filterlog(rows: Rows) -> None:
    rows.fill("bytes", rows.number("(ipv6 payload)") + _IPV6_HEADER_BYTES)
    for message, kind in _FILTERLOG_ICMP.items():
        rows.fill("icmp_type", kind, rows.equals("(icmp message)", message))


def link_bytes(rows: Rows) -> None:
    is_framed = rows.has("(framed)") | rows.has("(frame)") | rows.equals("(export)", b"SFLOW_5")
    rows.fill("link_bytes", _ETHERNET_BYTES, is_framed)


def only_flows(rows: Rows) -> None:
    """Suricata and FortiGate log a connection again for each alert, query or request in it."""
    others = rows.has("(suricata)") & ~rows.equals("(event type)", b"flow", b"netflow")
    others |= rows.equals("(event type)", *_SURICATA_TYPES)
    others |= rows.has("(log type)") & ~rows.equals("(log type)", b"traffic")
    if others.any():
        rows.columns.kinds[: len(rows.decoding.wanted.fields), np.flatnonzero(others)] = MISSING
        rows.decoding.warn(
            "Lines that are no flows, such as alerts, were left out; to count them, filter on "
            "their `event_type` (Suricata) or `type` (FortiGate)."
        )
