"""What other tools call fpmon's fields, so that their logs need no `fields` table.

A name in parentheses is a *clue*: a value from which `formats.derived` works out a field.
"""

import functools
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from fpmon.formats.base import Wanted


class Spelling(NamedTuple):
    name: str
    marks: tuple[str, ...] = ()
    """If there are any, the name counts only in an event that has one of them."""
    unless: str | None = None
    """The name does not count in an event that has this one."""


# Names that mean the same in any log, best first. They are tried after fpmon's own.
_ALIASES = {
    "src_addr": (
        "id.orig_h id_orig_h src_ip SrcAddr srcAddr ip_src src4_addr src6_addr sa srcaddr srcip"
    ),
    "dst_addr": (
        "id.resp_h id_resp_h dest_ip DstAddr dstAddr ip_dst dst_ip dst4_addr dst6_addr da dstaddr "
        "dstip"
    ),
    "src_port": "id.orig_p id_orig_p SrcPort srcPort port_src sp srcport Sport sport",
    "dst_port": "id.resp_p id_resp_p dest_port DstPort dstPort port_dst dp dstport Dport dport",
    "proto": "Proto ip_proto protocol pr",
    "bytes": "orig_ip_bytes flow.bytes_toserver Bytes in_bytes ibyt inBytes",
    "packets": "orig_pkts flow.pkts_toserver Packets in_packets ipkt inPackets",
    "tcp_flags": "TCPFlags flg tcp-flags tcpFlags",
    "icmp_type": "IcmpType icmptype icmpType",
    "icmp_code": "IcmpCode icmpcode icmpCode",
    "reply_bytes": "resp_ip_bytes flow.bytes_toclient",
    "reply_packets": "resp_pkts flow.pkts_toclient",
    "exporter": "sampler_address SamplerAddress peer_ip_src peer_src_ip ip4_router ip6_router ra",
    "in_if": "InIf iface_in in_iface input_snmp",
    "out_if": "OutIf iface_out out_iface output_snmp",
    "src_as": "SrcAS as_src sas",
    "dst_as": "DstAS as_dst das",
    "sampling_rate": "SamplingRate",
    "(rate)": "sampling_rate SamplingRate",
    "(time)": "time ts timestamp time_received_ns time_received TimeReceived",
    "(start)": "timestamp_start first t_first firstSeen start",
    "(written)": "timestamp_arrival stamp_updated stamp_inserted @timestamp syslog_time",
    "(end)": "timestamp_end t_last lastSeen",
    "(flow start)": "time_flow_start_ns time_flow_start TimeFlowStartMs TimeFlowStart",
    "(flow end)": "time_flow_end_ns time_flow_end TimeFlowEndMs TimeFlowEnd",
    "(history)": "history",
    "(conn state)": "conn_state",
    "(hex flags)": "tcp.tcp_flags_ts tcp.tcp_flags",
    "(hex reply flags)": "tcp.tcp_flags_tc",
    "(framed)": "flow.bytes_toserver",
    "(vpc)": "log-status",
}

# Names that mean something only in one tool's logs, under the names that mark such a log. They are
# tried before fpmon's own.
_DIALECTS = {
    # Zeek
    "id.orig_h id_orig_h orig_ip_bytes orig_pkts conn_state": {
        "proto": "ip_proto",
        "(lasted)": "duration",
        "(originator)": "id.orig_h id_orig_h",
        "(connection)": "orig_pkts",
    },
    # Suricata
    "flow_id pcap_cnt alert.signature_id dest_ip": {"(event type)": "event_type"},
    "event_type": {"(suricata)": "flow_id pcap_cnt alert.signature_id"},
    "flow.bytes_toserver": {"(start)": "flow.start", "(end)": "flow.end"},
    # Argus
    "TotPkts TotBytes SrcPkts Sport": {
        "bytes": "SrcBytes",
        "packets": "SrcPkts",
        "reply_bytes": "DstBytes",
        "reply_packets": "DstPkts",
        "duration": "Dur",
        "(start)": "StartTime",
        "(end)": "LastTime",
        "(lasted)": "Dur",
    },
    "TotPkts TotBytes SrcPkts": {
        "(argus proto)": "Proto",
        "(argus state)": "State",
        "(argus icmp)": "Sport",
        "(framed)": "SrcBytes",
        "(sent bytes)": "SrcBytes",
        "(total bytes)": "TotBytes",
        "(total packets)": "TotPkts",
    },
    # nfdump's CSV up to 1.7.4, its CSV since, and its JSON
    "ibyt ipkt sa": {
        "duration": "td",
        "in_if": "in",
        "out_if": "out",
        "(end)": "te",
        "(lasted)": "td",
        "(nfdump proto)": "pr",
        "(nfdump icmp)": "dp",
        "(out bytes)": "obyt",
        "(out packets)": "opkt",
    },
    "firstSeen lastSeen": {
        "tcp_flags": "flags",
        "in_if": "input",
        "out_if": "output",
        "exporter": "routerIP",
        "(lasted)": "duration",
        "(nfdump icmp)": "dstPort",
        "(out bytes)": "outBytes",
        "(out packets)": "outPackets",
    },
    "in_packets": {"(end)": "last", "(out bytes)": "out_bytes", "(out packets)": "out_packets"},
    # AWS VPC, and tables in fpmon's own names
    "srcaddr srcAddr src_addr pkt-srcaddr interface-id": {"(end)": "end"},
    # goflow2
    "sampler_address": {"(export)": "type"},
    # FortiGate
    "sentbyte logid": {
        "bytes": "sentdelta sentbyte",
        "packets": "sentpktdelta sentpkt",
        "reply_bytes": "rcvddelta rcvdbyte",
        "reply_packets": "rcvdpktdelta rcvdpkt",
        "duration": "durationdelta",
        "(time)": "eventtime",
        "(log type)": "type",
        "(event type)": "action",
    },
    # iptables and nftables
    "TTL HOPLIMIT SPT": {
        "src_addr": "SRC",
        "dst_addr": "DST",
        "src_port": "SPT",
        "dst_port": "DPT",
        "proto": "PROTO",
        "bytes": "LEN",
        "in_if": "IN",
        "out_if": "OUT",
        "icmp_type": "TYPE",
        "icmp_code": "CODE",
        "(one packet)": "LEN",
    },
    # pfSense and OPNsense, as `formats.syslog` names their columns
    "tracker": {
        "in_if": "interface",
        "(one packet)": "ip_version",
        "(ipv6 payload)": "payload_length",
        "(icmp message)": "icmp_message",
    },
    # SiLK's rwcut, and flow-tools' flow-export
    "sIP dIP": {
        "src_addr": "sIP",
        "dst_addr": "dIP",
        "proto": "pro",
        "tcp_flags": "flags",
        "(start)": "sTime",
        "(end)": "eTime",
    },
    "doctets": {
        "bytes": "doctets",
        "packets": "dpkts",
        "proto": "prot",
        "exporter": "exaddr",
        "(time)": "unix_secs",
    },
    # Windows' firewall
    "tcpsyn": {"bytes": "size", "(one packet)": "size"},
    # Any log
    "sampling_rate SamplingRate": {
        "(frame)": "frame_length frameLength sampledPacketSize",
        "(sampled bytes)": "bytes Bytes",
        "(sampled packets)": "packets Packets",
    },
    "date": {"(date)": "date", "(clock)": "time"},
}

# Running totals, which would be counted twice: Suricata's alerts repeat those of their flow, and
# FortiGate's updates have deltas beside them.
_REPEATED_IN = {
    f"flow.{count}_to{side}": "alert.signature_id"
    for count in ("bytes", "pkts")
    for side in ("server", "client")
} | dict.fromkeys(["sentpkt", "rcvdpkt", "duration"], "sentdelta")

HEX_FLAGS = {"(hex flags)": "tcp_flags", "(hex reply flags)": "reply_flags"}
_HEX_NAMES = [name for clue in HEX_FLAGS for name in _ALIASES[clue].split()]
_TIMES = "(time)", "(start)", "(end)", "(written)"
FLOW_FIELDS = {name for name in _ALIASES if name.isidentifier()} | {
    *("time", "duration", "reply_flags", "link_bytes", "direction", "src_net", "dst_net")
}
KNOWN_NAMES = [
    *(field for field in _ALIASES if field in FLOW_FIELDS),
    *(name for field in (*FLOW_FIELDS, *_TIMES) for name in _ALIASES.get(field, "").split()),
]
"""The names that suggest a line is a header."""

_NOT_IN_A_NAME = re.compile(r"[\W_]")
_VPC_START = rb"[2-9] (\d{12}|unknown|-) (eni-|-)"
_VPC_COLUMNS = (
    "version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes "
    "start end action log-status"
)
_NFDUMP_COLUMNS = (
    "ts te td sa da sp dp pr flg fwd stos ipkt ibyt opkt obyt in out sas das smk dmk dtos dir "
    "nh nhb svln dvln ismc odmc idmc osmc mpls1 mpls2 mpls3 mpls4 mpls5 mpls6 mpls7 mpls8 "
    "mpls9 mpls10 cl sl al ra eng exid tr"
)
_NFDUMP_SHORT_COLUMNS = (
    "firstSeen duration proto srcAddr srcPort dstAddr dstPort packets bytes flows"
)
HEADERLESS = [
    (_VPC_START, b" ", _VPC_COLUMNS),
    (rb"\d{4}-\S+Z " + _VPC_START, b" ", f"logged {_VPC_COLUMNS}"),  # as CloudWatch exports them
    (rb"(\d{4}-\d\d-\d\d [\d:.]+,){2}", b",", _NFDUMP_COLUMNS),
    (
        rb"\d{4}-\d\d-\d\d [\d:]{8}\.\d{3}, *\d+\.\d{3},\d+,[\da-f]*[.:]",
        b",",
        _NFDUMP_SHORT_COLUMNS,
    ),
]
"""Tables that are known without a header: how a row starts, its delimiter, and its columns."""
_VPC_ROW = re.compile(rb"(?:\S+Z )?%s\S* \S+ \S+ (?P<rest>[^-].*)" % _VPC_START)
_VPC_DEFAULT = re.compile(rb"\d{1,5} \d{1,5} \d{1,3} (\d{1,20}) (\d{1,20}) \d{10} \d+ \D+")
_SHORTEST_PACKET = 20


def has_other_columns(lines: Iterable[bytes]) -> bool:
    """Say whether most rows of a VPC flow log make no sense in its default order of columns."""
    rows = [_VPC_DEFAULT.fullmatch(row["rest"]) for row in map(_VPC_ROW.match, lines) if row]
    sound = sum(int(row[2]) >= _SHORTEST_PACKET * int(row[1]) for row in rows if row)
    return 2 * sound < len(rows)


def fold(name: str) -> str:
    """Bring `Src Addr`, `SRC_ADDR` and `srcAddr` to one spelling."""
    return _NOT_IN_A_NAME.sub("", unicodedata.normalize("NFKC", name).casefold())


@functools.lru_cache(maxsize=256)
def our_name(field: str) -> str:
    """Return `src_addr` for `id.orig_h`, and a name that is no known tool's as it is."""
    for names in (_ALIASES, *_DIALECTS.values()):
        for ours, theirs in names.items():
            if ours in FLOW_FIELDS and field in theirs.split():
                return ours
    return field


def is_by_number(wanted: Wanted) -> bool:
    """Say whether any field is asked for by the number of its column."""
    names = [*wanted.fields, *filter(None, [wanted.time])]
    return any(wanted.renames.get(name, name).isdecimal() for name in names)


def named_time(wanted: Wanted) -> str | None:
    """Return the field that the user chose for the time, or None to go by the known tools."""
    name = wanted.time and wanted.renames.get(wanted.time, wanted.time)
    return None if wanted.time == "time" and "time" not in wanted.renames else name


def spellings_of(field: str, wanted: Wanted) -> list[Spelling]:
    """Return the names under which a log may hold a field or a clue. The first that it has wins."""
    if field in ("(time)", "(clock)") and (name := named_time(wanted)):
        return [Spelling(name, ("date",) if field == "(clock)" else ())]
    if name := wanted.renames.get("sampling_rate" if field == "(rate)" else field):
        return [Spelling(name)]
    if name := wanted.renames.get(HEX_FLAGS.get(field, "")):
        return [Spelling(name)] if name in _HEX_NAMES else []
    if field == "time":
        return [spelling for clue in _TIMES for spelling in spellings_of(clue, Wanted(()))]
    marked = [
        Spelling(name, tuple(marks.split()), _REPEATED_IN.get(name))
        for marks, names in _DIALECTS.items()
        if field in names
        for name in names[field].split()
    ]
    unless = _REPEATED_IN.get(field) if field in FLOW_FIELDS else None
    own = [] if field.startswith("(") else [Spelling(field, (), unless)]
    aliases = _ALIASES.get(field, "").split()
    return [*marked, *own, *(Spelling(name, (), _REPEATED_IN.get(name)) for name in aliases)]


def spellings(field: str, wanted: Wanted) -> list[str]:
    """The same names, whichever tool they are from."""
    return list(dict.fromkeys(spelling.name for spelling in spellings_of(field, wanted)))
