"""Cuts a file into its events. A broken one is passed on, for the receiver to count."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fpmon.cli.sender.stamps import ProtobufStamps, Stamps, with_length
from fpmon.events import MAX_EVENT_BYTES, Batch
from fpmon.formats.base import Decoding
from fpmon.formats.detect import is_export
from fpmon.formats.encodings import Transcoder
from fpmon.formats.flow.streams import ExportStream
from fpmon.formats.lines import Lines
from fpmon.formats.protobuf import ProtobufDecoder
from fpmon.kernels.arrays import Buffer

_SPANS_LINES = re.compile(rb"\s*(\[\s*([\]{]|\Z)|\{[ \t\r]*\n|\{[^\n}]*,[ \t\r]*\n(?!\{))")
_BRACE = re.compile(rb'(?:[^{}"]++|"(?:[^"\\\n]++|\\.)*+"|"[^\n]*+\n)*+([{}])')
_LINE_BREAK = re.compile(rb"\s*\n\s*")


class Events(NamedTuple):
    """Those that could be read without waiting. Joined, they are valid input."""

    events: list[bytes]
    stamps: Stamps | None = None
    header: bytes = b""
    """What a receiver must see before any of them."""
    packable: bool = True
    """Whether several may share a datagram or a record."""


def as_utf8(pieces: Iterable[Buffer]) -> Iterator[Buffer]:
    transcoder = Transcoder()
    yield from map(transcoder.convert, pieces)
    yield transcoder.convert(b"", final=True)


def blocks_of_lines(pieces: Iterable[Buffer], decoding: Decoding) -> Iterator[bytes]:
    lines = Lines(decoding)
    for piece in pieces:
        if block := b"".join(lines.feed(piece)):
            yield block
    yield from map(bytes, lines.finish())


def split_json(pieces: Iterable[Buffer], decoding: Decoding, stamps: Stamps) -> Iterator[Events]:
    """Give each object a line, also those of an array and those that are indented."""
    text, head = as_utf8(pieces), b""
    for piece in text:
        head = (head + piece).lstrip()
        if b"\n" in head or len(head) > MAX_EVENT_BYTES:
            break
    whole = itertools.chain([head], text)
    if _SPANS_LINES.match(head):
        yield from (Events(objects, stamps) for objects in _objects(whole, decoding))
        return
    for block in blocks_of_lines(whole, decoding):
        yield Events([line + b"\n" for line in block.split(b"\n") if line.strip()], stamps)


def _objects(pieces: Iterable[Buffer], decoding: Decoding) -> Iterator[list[bytes]]:
    rest = b""
    for piece in pieces:
        rest += piece
        objects, at, start, depth = [], 0, 0, 0
        while brace := _BRACE.match(rest, at):
            at = brace.end()
            if brace[1] == b"{":
                start, depth = start if depth else at - 1, depth + 1
            elif depth and not (depth := depth - 1):
                objects.append(_LINE_BREAK.sub(b" ", rest[start:at]) + b"\n")
        rest = rest[start if depth else at :]
        if len(rest) > MAX_EVENT_BYTES:
            decoding.reject("too_large", rest)
            rest = b""
        yield objects
    if rest.strip(b",[] \t\r\n"):
        decoding.reject("malformed", rest)


def split_protobuf(pieces: Iterable[Buffer], decoding: Decoding) -> Iterator[Events]:
    """Give each message a length, as version 2 of goflow2 does. A broken one is left out."""
    decoder = ProtobufDecoder(decoding)

    def events(batches: Iterable[Batch]) -> Iterator[Events]:
        for batch in batches:
            yield Events([*map(with_length, decoder.originals(batch))], ProtobufStamps())

    for piece in pieces:
        yield from events(decoder.feed(piece, 0))
    yield from events(decoder.finish(0))


def split_exports(pieces: Iterable[Buffer], decoding: Decoding, *, sift: bool) -> Iterator[Events]:
    """Take the messages of an IPFIX file, or a capture's UDP payloads: with `sift`, its exports."""
    stream, exporter = ExportStream(decoding, 0), None
    for piece in pieces:
        for data, ends, _, senders, _ in stream.feed(piece):
            bodies = [part.tobytes() for part in np.split(np.frombuffer(data, np.uint8), ends[:-1])]
            kept = [at for at, body in enumerate(bodies) if not sift or is_export(body)]
            if len(kept) < len(bodies):
                decoding.reject("not_an_export", b"", len(bodies) - len(kept))
            if kept and senders is not None:
                exporter = senders[kept[0]] if exporter is None else exporter
                if (senders[kept] != exporter).any():
                    decoding.warn(
                        "the receiver will take the capture's exporters for one, and may mix up "
                        "their templates; send the capture over tcp:// to keep them apart"
                    )
            yield Events([bodies[at] for at in kept], packable=False)
    stream.finish()
