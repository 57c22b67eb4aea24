"""The rows of the two samples, and the words in which detection describes traffic."""

import numpy as np

from fpmon.events import PROTOCOLS, TCP_FLAGS
from fpmon.kernels.arrays import Floats, Records
from fpmon.sketches.prefixes import Addresses
from fpmon.sketches.stratified import HEAD, IDENTITY, floor_values

ICMP, TCP, UDP, ICMP6 = (PROTOCOLS[name] for name in ("icmp", "tcp", "udp", "icmp6"))
FIN, SYN, RST, PSH, ACK = (TCP_FLAGS[letter] for letter in "FSRPA")

TRANSIT, OUTBOUND, INBOUND, INTERNAL = range(4)
"""A row's `direction`. OUTBOUND is also the bit for a source inside, INBOUND for a target."""

# A flow's `vector`: the kind of packets that it is made of.
(
    SYNS,  # connections that are being opened
    ODD_TCP,  # small segments without SYN, RST or ACK, or with every flag, or with none known
    SYN_ACKS,
    RESETS,
    SEGMENTS,  # what established connections consist of
    REFLECTED,  # UDP from the port of a service that attackers use as an amplifier
    FRAGMENTS,
    DATAGRAMS,  # other UDP
    ECHOES,  # ICMP echo requests
    OTHER_ICMP,
    OTHER_PROTOCOL,
) = range(VECTORS := 11)

# The bits of `marks`.
ANSWERED = 1
"""Of a flow: the other side took part. Of a contact: it was completed, or got a reply. Of a login:
the server sent more than a refusal takes."""
COMPLETE = 2
"""The flow's own flags show a whole connection."""
TWO_WAY = 4
"""The flow is half of a record that tells of both directions."""
STANDING = 8
"""The flow was already there when its exporter was first heard."""
UNCOUNTED = 16
"""The record had no packet count, so `packets` is the least that it can have been."""
TRIED = 32
"""The contact's client asked."""
LOGIN = 64
"""The contact is one short connection to a login service, told from others by its source port."""
SAMPLED = 128
"""The contact is from an exporter that samples, and so misses most of them."""
UNTYPED = 256
"""The contact is ICMP that may be an error message as well as a ping."""
ACQUAINTED = 512
"""The flow is unanswered UDP, but its target has lately sent its source something else."""

_ADDRESSES = [(f"{end}_{half}", "<u8") for end in ("src", "dst") for half in ("high", "low")]

FLOW = np.dtype(
    [
        *HEAD,
        ("due", "<f8"),  # it counts from this time, when any reply should have been reported
        *_ADDRESSES,
        ("end", "<f8"),
        ("duration", "<f4"),
        ("span", "<f4"),  # the seconds over which its packets are spread, to make a rate
        ("packets", "<f4"),
        ("bytes", "<f4"),
        ("sampling", "<f4"),  # the exporter's rate, by which packets and bytes have been scaled
        ("src_port", "<u2"),
        ("dst_port", "<u2"),
        ("proto", "u1"),
        ("flags", "u1"),
        ("vector", "u1"),
        ("direction", "u1"),
        ("exporter", "<u2"),  # a hash, below EXPORTER_SLOTS
        ("link_bytes", "<u2"),
    ]
)
"""One direction of a flow, sampled by its packets. The slow half fills `due` and `span`."""
EXPORTER_SLOTS = 256

CONTACT = np.dtype(
    [
        *HEAD,
        IDENTITY,
        *_ADDRESSES,
        ("first", "<u4"),
        ("last", "<u4"),
        ("seen", "<u4"),  # when the slow half last got it
        ("port", "<u2"),
        ("proto", "u1"),
        ("direction", "u1"),
    ]
)
"""A client, a server and the server's port, sampled once however often they recur."""

LOW_PORTS = 1024
FTP, SMTP = 21, 25
REFLECTOR_PORTS = {
    17: "QOTD", 19: "chargen", 53: "DNS", 69: "TFTP", 111: "portmap", 123: "NTP", 137: "NetBIOS",
    161: "SNMP", 177: "XDMCP", 389: "CLDAP", 427: "SLP", 520: "RIP", 623: "IPMI", 1434: "MS SQL",
    1900: "SSDP", 3283: "ARMS", 3702: "WS-Discovery", 5351: "NAT-PMP", 5353: "mDNS", 5683: "CoAP",
    10001: "Ubiquiti", 11211: "memcached", 32414: "Plex", 37810: "DHDiscover",
}  # fmt: skip
SHELL_PORTS = {
    22: "SSH", 23: "Telnet", 2222: "SSH", 2323: "Telnet", 3389: "RDP", 5900: "VNC", 5901: "VNC",
    8291: "Winbox",
}  # fmt: skip
ACCOUNT_PORTS = {
    21: "FTP", 110: "POP3", 143: "IMAP", 445: "SMB", 465: "SMTP", 587: "SMTP", 993: "IMAP",
    995: "POP3", 1433: "MS SQL", 1521: "Oracle", 3306: "MySQL", 5432: "PostgreSQL", 5985: "WinRM",
    5986: "WinRM",
}  # fmt: skip
"""Login services to which programs make many short connections in their ordinary work."""
LOGIN_PORTS = SHELL_PORTS | ACCOUNT_PORTS


def sources(rows: Records) -> Addresses:
    return Addresses(rows["src_high"], rows["src_low"])


def targets(rows: Records) -> Addresses:
    return Addresses(rows["dst_high"], rows["dst_low"])


def scales(rows: Records, weights: Floats | float = 1.0) -> Floats:
    """Return how many rows each stands for, given the weights by which they were sampled."""
    return np.maximum(floor_values(rows["floor"]) / weights, 1)
