"""Tells a stream's format from its first bytes."""

import re
from collections.abc import Callable, Iterator, Mapping

from fpmon.events import Batch, Messages
from fpmon.formats.base import Decoder, Decoding, FormatError
from fpmon.formats.dialects import is_by_number
from fpmon.formats.encodings import Transcoder
from fpmon.kernels.arrays import Buffer

SNIFF_BYTES = 1 << 16
"""The most that is looked at: room for a broken first line, and for whole ones after it."""

_BINARY_HEAD_BYTES = 20
"""Enough for an IPFIX message's header and its first set's."""
_BINARY_FORMATS = {
    "pcap": (
        rb"\xa1\xb2(\xc3\xd4|<M|\xcd4)|(\xd4\xc3|M<|4\xcd)\xb2\xa1"
        rb"|\n\r\r\n....(\x1a\+<M|M<\+\x1a)"  # pcapng
    ),
    "flow": rb"\0\n.{14}(\0[\x02\x03]|[^\0].)",
    "protobuf": rb"([\x80-\xff]?[\x01-\x7f])?\x08[\x01-\x04][^\0]",  # a length, and a flow's type
}
_EXPORTS = re.compile(rb"\0[\x05\t\n]|\0\0\0\x05")
_UNREADABLE = {
    rb"PK\x03\x04": (
        "a workbook, or a ZIP archive in a stream; save the sheet as CSV, or name the archive"
    ),
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook; save the sheet as CSV",
    rb"\x0c\xa5|\xa5\x0c": "an nfcapd file; pipe in the output of `nfdump -r FILE -o csv`",
    rb"\xde\xad\xbe\xef": "a SiLK file; pipe in the output of `rwcut --delimited=, FILE`",
    rb"\xcf\x10[\x01\x02]": "a flow-tools file; pipe in the output of `flow-export -f2 <FILE`",
    rb"snoop\0\0\0|GMBU.[\x01\x02]": (
        "a capture from snoop or Network Monitor; convert it with `editcap -F pcap FILE OUT`"
    ),
    rb"\s*(Date (first seen|flow start)|Event time|Src IP Addr)   |\s*Flow Record: ": (
        "nfdump's report for people, which rounds its counts; use `nfdump -o csv` or `-o json`"
    ),
    rb"PAR1\x15": "a Parquet file; export it as CSV or JSON",
    rb"SQLite format 3\0": "an SQLite database; export a table as CSV or JSON",
    rb".{257}ustar(\0|  \0)": "a tar archive; pipe in the output of `tar -xOf FILE`",
    rb"\x1f\x8b|\(\xb5/\xfd|BZh.1AY|\xfd7zXZ|\x04\"M\x18|7z\xbc\xaf": (
        "compressed data; unpack it first"
    ),
    rb"\0[\x05\t]\0[^ -~]|\0\0\0\x05\0\0\0[\x01\x02]": (
        "NetFlow or sFlow without its datagrams' bounds; read a packet capture of it as `flow`"
    ),
}
_JSON_START = re.compile(rb'\s*(\{|\[\s*[\[\]{"])')
_JSON_LINE = re.compile(rb'^[ \t\[,]*\{\s*"[^"]', re.MULTILINE)
_AZURE = re.compile(rb'"flowTuples"\s*:\s*\[')
_RECORDS = re.compile(rb'\s*\{\s*"records"')
_SYSLOG_HEADER = (
    rb"(\d+ )?<\d{1,3}>|[A-Z][a-z]{2} [ \d]?\d (\d{4} )?\d\d:\d\d:[\d.]+:? [\w.:-]+ "
    rb"|\d{4}-\d\d-\d\d[T ]\d\d:[\d:.+Z-]+ [\w.:-]+ ([\w./-]+(\[\d+\])?: |\{|\w+=)"
)
_PAIRS = rb'(\[[ \d.]+\] .{,80}?)?([\w.-]+=("[^"\n]*+"|[^\s"]*+)[,;]? ++){2}[\w.-]+='
_SYSLOG = re.compile(rb"\s*(.*\n\s*)?(%s|%s)" % (_SYSLOG_HEADER, _PAIRS))
"""In the first line, or in the second since the first may be cut."""
_FILTERLOG = re.compile(rb",(in|out),[46],")
_TWO_LINES = re.compile(rb"\s*+[^\n]++\n\s*+[^\n]++\n")
_PROTOBUF_ADDRESSES = re.compile(rb".{,40}2(\x04.{4}:\x04|\x10.{16}:\x10)", re.DOTALL)
"""A flow message without a type. These bytes are also Cyrillic, until UTF-16 is converted."""
_MARKUP = re.compile(rb"\s*<(\?xml|!doctype|html)", re.IGNORECASE)
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x1a]")
_MAX_CONTROL_SHARE = 0.05
"""Random bytes have 9%; a NUL here and there does not make a log binary."""


def detect_format(head: bytes, *, final: bool, by_number: bool = False) -> str | None:
    """Name the format of a stream that starts with `head`, or return None to ask for more.

    With `final` there is no more. Where fields are asked for `by_number`, syslog's lines are read
    as a table. Raises FormatError for what no decoder reads.
    """
    head, final = head[:SNIFF_BYTES], final or len(head) >= SNIFF_BYTES
    for name, pattern in _BINARY_FORMATS.items():
        if re.match(pattern, head, re.DOTALL):
            return name
    refuse_unreadable(head)
    if len(head) < _BINARY_HEAD_BYTES and not final and not head.endswith(b"}\n"):
        return None
    return _text_format(
        bytes(Transcoder().convert(head, final=final)), final=final, by_number=by_number
    )


def refuse_unreadable(head: bytes) -> None:
    """Raise FormatError, with the way out, for a format that is known and not read."""
    for pattern, cause in _UNREADABLE.items():
        if re.match(pattern, head, re.DOTALL):
            raise FormatError(f"this is {cause}")


def is_export(datagram: bytes) -> bool:
    """Say whether a datagram starts as NetFlow v5 or v9, IPFIX or sFlow v5 does."""
    return bool(_EXPORTS.match(datagram))


def _text_format(text: bytes, *, final: bool, by_number: bool) -> str | None:
    if _PROTOBUF_ADDRESSES.match(text):
        return "protobuf"
    if _JSON_START.match(text):
        if _AZURE.search(text):
            return "azure"
        return None if _RECORDS.match(text) and not final and not text.endswith(b"}\n") else "json"
    if _SYSLOG.match(text) and (not by_number or _FILTERLOG.search(text)):
        return "syslog"
    if _JSON_LINE.search(text) or (final and not text.strip()):
        return "json"
    if _MARKUP.match(text):
        raise FormatError("this is XML or a web page; export the events as CSV or JSON")
    if not final and not _TWO_LINES.match(text):
        return None
    text = text.rstrip(b"\0") or text  # a log's writer may have made room for more
    if len(_CONTROL.findall(text)) > _MAX_CONTROL_SHARE * len(text):
        raise FormatError(
            "this is neither JSON, CSV, a packet capture nor an IPFIX file; "
            "if it holds goflow2's messages, set the format to `protobuf`"
        )
    return "csv"


class Detector(Decoder):
    """Holds a stream's start until its format is known, then hands over to that decoder."""

    def __init__(
        self, decoding: Decoding, decoders: Mapping[str, Callable[[Decoding], Decoder]]
    ) -> None:
        super().__init__(decoding)
        self._decoders, self._by_number = decoders, is_by_number(decoding.wanted)
        self._decoder: Decoder | None = None
        self._head = b""
        self._name = ""
        self._earlier: tuple[str, Decoder] | None = None
        """What a checkpoint held. It is used if the messages are still of its format."""

    def feed(self, data: Buffer, now: int) -> Iterator[Batch]:
        if self._decoder is None:
            data = self._start(self._head + data, final=False)
        if self._decoder is not None:
            yield from self._decoder.feed(data, now)

    def finish(self, now: int) -> Iterator[Batch]:
        if self._head:
            yield from self.feed(self._start(self._head, final=True), now)
        if self._decoder is not None:
            yield from self._decoder.finish(now)

    def feed_messages(self, messages: Messages) -> Iterator[Batch]:
        """Let the first message that is recognised decide for all."""
        data, ends = memoryview(messages.data), messages.ends
        start = skipped = 0
        while self._decoder is None and skipped < len(ends):
            if (name := self._message_format(bytes(data[start : ends[skipped]]))) is None:
                start, skipped = ends[skipped], skipped + 1
            else:
                self._choose(name)
        if self._decoder is not None:
            rest = Messages(
                data[start:],
                ends[skipped:] - start,
                messages.times[skipped:],
                None if messages.senders is None else messages.senders[skipped:],
                None if messages.ports is None else messages.ports[skipped:],
            )
            yield from self._decoder.feed_messages(rest)

    def expire(self, now: int) -> None:
        if self._decoder is not None:
            self._decoder.expire(now)

    def learned(self) -> bytes:
        """Return the format's name on a line, and then what its decoder has learned."""
        name, decoder = self._earlier or (self._name, self._decoder)
        learned = decoder.learned() if decoder else b""
        return learned and b"%s\n%s" % (name.encode(), learned)

    def relearn(self, learned: bytes) -> None:
        if learned:
            line, _, rest = learned.partition(b"\n")
            if (name := line.decode()) == "auto" or name not in self._decoders:
                raise ValueError(f"{name[:20]!r} is not a format")
            decoder = self._decoders[name](self.decoding)
            decoder.relearn(rest)
            self._earlier = name, decoder

    def successor(self, decoding: Decoding) -> Decoder | None:
        if self._decoder is not None:
            return self._decoder.successor(decoding)
        successor = Detector(decoding, self._decoders)
        successor._head = self._head
        return successor

    @property
    def between_lines(self) -> bool:
        return self._decoder is not None and self._decoder.between_lines

    @property
    def held(self) -> int:
        return len(self._head) if self._decoder is None else self._decoder.held

    def _start(self, head: bytes, *, final: bool) -> bytes:
        self._head = b""
        if (name := detect_format(head, final=final, by_number=self._by_number)) is None:
            self._head = head
        else:
            self._choose(name)
        return head

    def _choose(self, name: str) -> None:
        earlier, decoder = self._earlier or ("", None)
        self._decoder = decoder if earlier == name else self._decoders[name](self.decoding)
        self._name, self._earlier = name, None

    def _message_format(self, message: bytes) -> str | None:
        if is_export(message):
            return "flow"
        try:
            return (
                detect_format(message, final=True, by_number=self._by_number)
                if message.strip()
                else None
            )
        except FormatError as error:
            self.decoding.reject("malformed", message, cause=str(error))
            return None
