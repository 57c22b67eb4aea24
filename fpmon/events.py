"""What passes between the layers: `Messages` from a source, and a `Batch` from a decoder.

A batch holds each field of each event as a *cell*: a kind and two words. Decoders bring every
spelling of a value to one cell, so `443` and `"443"` are equal, and so is an address whether it
came as text or in a flow record.

| Kind    | `high`                    | `low`                                            |
|---------|---------------------------|--------------------------------------------------|
| MISSING | unspecified               | unspecified                                      |
| INTEGER | 1 if negative, else 0     | the magnitude                                    |
| REAL    | 0                         | a float's bits; a whole number is an INTEGER     |
| IPV4    | 0                         | the address; an IPv4-mapped IPv6 address is IPV4 |
| IPV6    | the address's first half  | its second half                                  |
| TEXT    | where it starts in `text` | its length in bytes, never 0                     |

`proto` and `tcp_flags` are INTEGER cells even when they were written as names or letters.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from fpmon.kernels import inline
from fpmon.kernels.arrays import Buffer, Bytes, Floats, Integers, Word, Words
from fpmon.kernels.machine import bits_to_float

MISSING, INTEGER, REAL, IPV4, IPV6, TEXT = range(6)

SECOND = 1_000_000_000
"""Times are whole nanoseconds since the Unix epoch."""
NO_TIME = -(2**63)
"""The time of an event whose time field is absent or unreadable."""

MAX_EVENT_BYTES = 1 << 20
"""The longest line or record: Kafka's default limit, and far above any real log line."""
BATCH_ROWS = 8192 + 72
"""Enough to make the calls from Python negligible, and few enough to stay in the CPU's cache.
With a power of two, the cells of a row would all compete for one set of that cache."""

PROTOCOLS = {
    "hopopt": 0, "icmp": 1, "igmp": 2, "ipip": 4, "tcp": 6, "egp": 8, "udp": 17, "dccp": 33,
    "ipv6": 41, "ipv6-route": 43, "ipv6-frag": 44, "rsvp": 46, "gre": 47, "esp": 50, "ah": 51,
    "icmp6": 58, "icmpv6": 58, "ipv6-icmp": 58, "eigrp": 88, "ospf": 89, "pim": 103, "vrrp": 112,
    "l2tp": 115, "sctp": 132, "udplite": 136,
}  # fmt: skip
"""The usual values of `proto`. A number is shown as its first name here."""
_IANA_KEYWORDS = (
    "hopopt,icmp,igmp,ggp,ipv4,st,tcp,cbt,egp,igp,bbn-rcc-mon,nvp-ii,pup,argus,emcon,xnet,chaos,"
    "udp,mux,dcn-meas,hmp,prm,xns-idp,trunk-1,trunk-2,leaf-1,leaf-2,,irtp,iso-tp4,netblt,mfe-nsp,"
    "merit-inp,dccp,3pc,idpr,xtp,ddp,idpr-cmtp,tp++,il,ipv6,sdrp,ipv6-route,ipv6-frag,idrp,rsvp,"
    "gre,dsr,bna,esp,ah,i-nlsp,swipe,narp,mobile,tlsp,skip,ipv6-icmp,ipv6-nonxt,ipv6-opts,,cftp,,"
    "sat-expak,kryptolan,rvd,ippc,,sat-mon,visa,ipcv,cpnx,cphb,wsn,pvp,br-sat-mon,sun-nd,wb-mon,"
    "wb-expak,iso-ip,vmtp,secure-vmtp,vines,iptm,nsfnet-igp,dgp,tcf,eigrp,ospfigp,sprite-rpc,larp,"
    "mtp,ax.25,,micp,scc-sp,etherip,encap,,gmtp,ifmp,pnni,pim,aris,scps,qnx,a/n,ipcomp,snp,"
    "compaq-peer,ipx-in-ip,vrrp,pgm,,l2tp,ddx,iatp,,srp,uti,smp,sm,,isis over ipv4,fire,crtp,crudp,"
    "sscopmce,iplt,sps,pipe,sctp,fc,rsvp-e2e-ignore,mobility header,udplite,mpls-in-ip,manet,hip,"
    "shim6,wesp,rohc,ethernet,aggfrag,nsh"
)
"""By number. RDP, STP and PTP are left out: in a log they mean the better known protocols."""
PROTOCOL_NUMBERS = (
    {name: number for number, name in enumerate(_IANA_KEYWORDS.split(",")) if name}
    | {"ipencap": 4, "ip-in-ip": 4, "ipsec-esp": 50, "ipsec-ah": 51, "carp": 112, "isis": 124}
    | {"icmpv4": 1, "mobility-header": 135, "mobilityheader": 135}
    | PROTOCOLS
)
"""Every name that is read as a value of `proto`, in any letter case."""
TCP_FLAGS = {"F": 1, "S": 2, "R": 4, "P": 8, "A": 16, "U": 32, "E": 64, "C": 128}


class Messages(NamedTuple):
    """Whole datagrams or Kafka records, back to back in `data`."""

    data: Buffer
    ends: Integers
    """Where each message ends. It starts where the one before it ends."""
    times: Integers
    """Each message's arrival, or its Kafka timestamp."""
    senders: Words | None = None
    """Each datagram's source address, as a row of (kind, high, low)."""
    ports: Integers | None = None
    """Each datagram's source port."""


class Columns(NamedTuple):
    """A batch's arrays, as kernels take them. Cells are indexed [field, row]."""

    kinds: Bytes
    highs: Words
    lows: Words
    times: Integers
    text: Bytes


@dataclass(slots=True)
class Batch:
    """Decoded events: the first `count` rows of `columns`, and the first `text_used` bytes of text.

    A decoder refills the same batch again and again, so whoever keeps one must `copy` it.
    """

    fields: tuple[str, ...]
    columns: Columns
    count: int = 0
    text_used: int = 0

    @classmethod
    def empty(cls, fields: Sequence[str], rows: int = BATCH_ROWS, text: int | None = None) -> Self:
        """Allocate a batch. By default its text has room for the longest event in every field."""
        shape = (len(fields), rows)
        columns = Columns(
            kinds=np.zeros(shape, np.uint8),
            highs=np.zeros(shape, np.uint64),
            lows=np.zeros(shape, np.uint64),
            times=np.zeros(rows, np.int64),
            text=np.empty((len(fields) + 1) * MAX_EVENT_BYTES if text is None else text, np.uint8),
        )
        return cls(tuple(fields), columns)

    @property
    def times(self) -> Integers:
        return self.columns.times[: self.count]

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.columns)

    def copy(self) -> Self:
        kinds, highs, lows, times, text = self.columns
        rows = slice(self.count)
        used = kinds[:, rows], highs[:, rows], lows[:, rows], times[rows], text[: self.text_used]
        columns = Columns(*(array.copy() for array in used))  # type: ignore[arg-type]
        return type(self)(self.fields, columns, self.count, self.text_used)

    def with_fields(self, fields: Sequence[str]) -> Self:
        """Return a batch of the same events, in which any further `fields` are missing."""
        added = [field for field in fields if field not in self.fields]
        kinds, highs, lows, times, text = self.columns
        more = (0, len(added)), (0, 0)
        columns = Columns(np.pad(kinds, more), np.pad(highs, more), np.pad(lows, more), times, text)
        return type(self)((*self.fields, *added), columns, self.count, self.text_used)


@inline
def put(columns: Columns, field: int, row: int, kind: int, high: Word, low: Word) -> None:
    columns.kinds[field, row] = kind
    columns.highs[field, row] = high
    columns.lows[field, row] = low


@inline
def put_integer(columns: Columns, field: int, row: int, value: int | Word) -> None:
    """Store a value that is not negative."""
    put(columns, field, row, INTEGER, np.uint64(0), np.uint64(value))


@inline
def put_ipv4(columns: Columns, field: int, row: int, address: int | Word) -> None:
    put(columns, field, row, IPV4, np.uint64(0), np.uint64(address))


@inline
def put_ipv6(columns: Columns, field: int, row: int, high: Word, low: Word) -> None:
    if high == np.uint64(0) and low >> np.uint64(32) == np.uint64(0xFFFF):
        put_ipv4(columns, field, row, low & np.uint64(0xFFFFFFFF))
    else:
        put(columns, field, row, IPV6, high, low)


@inline
def clear_row(columns: Columns, row: int) -> None:
    for field in range(len(columns.kinds)):
        columns.kinds[field, row] = MISSING


@inline
def read_numbers(columns: Columns, field: int, start: int, stop: int, numbers: Floats) -> None:
    """A cell that holds no number gives NaN."""
    kinds, highs = columns.kinds[field, start:stop], columns.highs[field, start:stop]
    lows = columns.lows[field, start:stop]
    for at in range(len(kinds)):
        kind, negative, low = kinds[at], highs[at], lows[at]
        whole, real = float(low), bits_to_float(low)
        whole, real = -whole if negative else whole, real if kind == REAL else np.nan
        numbers[at] = whole if kind == INTEGER else real
