"""Fields that a log holds only indirectly, worked out for a whole batch at a time.

A decoder stores each clue (see `formats.dialects`) as a further column. A rule then turns clues
into fields. It runs only if one of its fields is wanted, and only on batches that have a clue.
"""

from collections.abc import Callable
from typing import NamedTuple

from fpmon.formats.base import Wanted
from fpmon.formats.derived import flows, sampling, times
from fpmon.formats.derived.rows import Rows
from fpmon.formats.dialects import FLOW_FIELDS, named_time

_FLAGS = "tcp_flags", "reply_flags"
_SIDES = "(history)", "(conn state)", "(argus state)", "(hex flags)", "(hex reply flags)"
_PORTS = "src_port", "dst_port"
_ICMP = "icmp_type", "icmp_code"
_STAMPS = "(time)", "(date)", "(clock)"


class Rule(NamedTuple):
    apply: Callable[[Rows], None]
    fields: tuple[str, ...]
    clues: tuple[str, ...] = ()
    """A batch must have one of them, if there are any."""
    reads: tuple[str, ...] = ()
    """Further columns, which are decoded even if they are not wanted."""


_RULES = [
    Rule(flows.numbered_addresses, ("src_addr", "dst_addr")),
    Rule(flows.protocols, ("proto",), ("(originator)", "(nfdump proto)", "(argus proto)")),
    Rule(flows.flags, _FLAGS, _SIDES, reads=("proto",)),
    Rule(
        flows.icmp_types,
        _ICMP,
        reads=(
            "proto",
            *_PORTS,
            *_ICMP,
            "(originator)",
            "(argus icmp)",
            "(nfdump icmp)",
            "(argus proto)",
            "(vpc)",
        ),
    ),
    Rule(flows.absent_ports, _PORTS, reads=("proto",)),
    Rule(flows.nfdump_replies, ("reply_bytes", "reply_packets"), ("(out bytes)", "(out packets)")),
    Rule(
        flows.argus_sides,
        ("packets", "reply_bytes", "reply_packets"),
        ("(sent bytes)", "(total bytes)", "(total packets)"),
    ),
    Rule(flows.single_packets, ("packets", "duration"), ("(one packet)",)),
    Rule(flows.denied_packets, ("packets",), ("(log type)",), reads=("(event type)",)),
    Rule(flows.filterlog, ("bytes", "icmp_type"), ("(ipv6 payload)", "(icmp message)")),
    Rule(flows.link_bytes, ("link_bytes",), ("(framed)", "(export)", "(frame)")),
    Rule(
        times.durations,
        ("duration",),
        ("(start)", "(end)", "(flow start)", "(flow end)", "(connection)"),
    ),
]


def rules_for(wanted: Wanted) -> tuple[list[Rule], list[str]]:
    """Return the rules in the order in which they are to run, and the columns that they need."""
    fields = wanted.fields
    needed = [*fields, "duration"] if wanted.max_flow_duration else [*fields]
    rules: list[Rule] = []
    for rule in reversed(_RULES):  # a rule may read what an earlier one derives
        if any(field in needed for field in rule.fields):
            rules.insert(0, rule)
            needed += rule.reads
    if counts := tuple(field for field in fields if field in sampling.COUNTS):
        if wanted.sampling_rate is None:
            clues = "(rate)", "(frame)", "(sampled bytes)", "(sampled packets)"
            rules.append(Rule(sampling.Announced().scale, counts, clues))
        elif wanted.sampling_rate > 1:
            rules.append(Rule(sampling.scale_as_set, counts))
        if wanted.max_flow_duration:
            rules.append(Rule(sampling.trim_long_flows, counts))
    if named_time(wanted):
        rules.append(Rule(times.date_by_field, (), _STAMPS))
    elif wanted.time:
        ends = "(start)", "(end)", "(lasted)", "(written)", "(flow end)"
        rules.append(Rule(times.date_by_end, (), (*_STAMPS, *ends)))
    # Whoever asks for one of a tool's own fields, such as `event_type`, wants all its lines.
    if fields and all(field in FLOW_FIELDS or field.startswith("(") for field in fields):
        rules.append(Rule(flows.only_flows, fields, ("(event type)", "(suricata)", "(log type)")))
    return rules, [*needed, *(clue for rule in rules for clue in rule.clues)]
