"""A little input in each format, on which its kernels are warmed before real input comes."""

import struct

import numpy as np

from fpmon.events import Messages
from fpmon.formats.base import Decoding
from fpmon.formats.derived import rows
from fpmon.formats.registry import DECODERS

_CAPTURE = b"".join(
    [
        struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 0, 101),  # pcap, of raw IP
        struct.pack("<4I", 0, 0, 20, 20) + b"\x45" + bytes(19),  # a packet
        struct.pack("<7I", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, 0, 28),  # an empty pcapng
    ]
)
_MESSAGES: dict[str, list[bytes]] = {
    "json": [b'{"bytes":1}\n', b"<1>bytes=1 packets=1\n"],
    "flow": [b"\0\5\0\1" + bytes(68), b"\0\x09" + bytes(18)],  # a NetFlow v5 record; a v9 domain
    "pcap": [_CAPTURE],
    "csv": [b"bytes,sampling_rate\n1,2\n"],
    "protobuf": [b"\x04\x08\x01\x48\x01"],
}
_MESSAGES["auto"] = [message for messages in _MESSAGES.values() for message in messages]
_MESSAGES["syslog"] = _MESSAGES["json"]
_MESSAGES["azure"] = [b'{"flowTuples":["1700000000,192.0.2.1,192.0.2.2,1,1,T,I,A,E,1,1,1,1"]}']


def rehearse(name: str, decoding: Decoding, *, streams: bool = False) -> None:
    """`streams` says whether the source has files or connections, and not only messages."""
    if streams and name in ("flow", "auto"):
        list(DECODERS["flow"](decoding).feed(_CAPTURE, 0))
    if name not in ("flow", "pcap"):
        rows.rehearse()
    for message in _MESSAGES.get(name, ()):
        messages = Messages(message, np.array([len(message)]), np.zeros(1, np.int64))
        decoder = DECODERS[name](decoding)
        list(decoder.feed_messages(messages))
        decoder.relearn(decoder.learned())
