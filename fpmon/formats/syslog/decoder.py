"""Joins the pieces of a stream, has the kernel rewrite them, and decodes the JSON."""

import re
from collections.abc import Iterator
from typing import Self

import numpy as np

from fpmon.events import MAX_EVENT_BYTES, Batch, Messages
from fpmon.formats.base import Decoder, Decoding
from fpmon.formats.dialects import is_by_number
from fpmon.formats.json import JsonDecoder
from fpmon.formats.syslog.filterlog import column_names
from fpmon.formats.syslog.rewriter import GROWTH, SPARE_BYTES, rewrite
from fpmon.kernels.arrays import Buffer, Integers, byte_view

_STEP_BYTES = 1 << 18
"""How much of a piece is rewritten at a time."""
_FIRST_BYTE = re.compile(rb"\S")
_MAY_START_SYSLOG = np.array([bytes([byte]).isalnum() or byte == ord("<") for byte in range(256)])
_AFTER_ITS_LENGTH = re.compile(rb"\d+ <")
_BY_NUMBER = (
    "In a filterlog of pfSense or OPNsense, a column's meaning depends on the line's protocol; "
    "ask for fields by name, such as src_addr."
)


class Rewriter:
    """A source's buffer, and the calls of the kernel on it."""

    def __init__(self, decoding: Decoding) -> None:
        self._decoding, self._by_number = decoding, is_by_number(decoding.wanted)
        self._names = column_names(by_number=self._by_number)
        self._out = np.empty(0, np.uint8)

    def rewrite(
        self, data: Buffer, ends: Integers, *, is_complete: bool
    ) -> tuple[Buffer, Integers, int]:
        """Return the JSON, where each message ends in it, and how much of the input it holds."""
        if (room := GROWTH * len(data) + SPARE_BYTES * len(ends)) > len(self._out):
            self._out = np.empty(room, np.uint8)  # only the part that is written takes memory
        out_ends = np.zeros(len(ends), np.int64)
        read, filterlogs = rewrite(
            byte_view(data), ends, is_complete, self._names, self._out, out_ends
        )
        if filterlogs and self._by_number:
            self._decoding.warn(_BY_NUMBER)
        return self._out.data[: out_ends.max(initial=0)], out_ends, read


class SyslogDecoder(Decoder):
    """Reads JSON, `key=value` pairs and filterlog, with or without a syslog header."""

    def __init__(self, decoding: Decoding) -> None:
        super().__init__(decoding)
        self._json = JsonDecoder(decoding)
        self._partial = bytearray()
        self._skipping = False
        """Whether the rest of a line that was too long is still to come."""

    @property
    def held(self) -> int:
        return len(self._partial) + self._json.held

    def successor(self, decoding: Decoding) -> Self:
        successor = type(self)(decoding)
        successor._json = self._json.successor(decoding)
        successor._partial, successor._skipping = self._partial[:], self._skipping
        return successor

    def feed(self, data: Buffer, now: int) -> Iterator[Batch]:
        for at in range(0, len(data), _STEP_BYTES):
            part = bytes(data[at : at + _STEP_BYTES])
            if self._skipping:
                _, newline, part = part.partition(b"\n")
                self._skipping = not newline
            self._partial += part
            if b"\n" in part or _AFTER_ITS_LENGTH.match(self._partial[:16]):
                yield from self._read(now, is_complete=False)
            if len(self._partial) > MAX_EVENT_BYTES + SPARE_BYTES:
                self.decoding.reject("too_large", self._partial)
                self._partial, self._skipping = bytearray(), True

    def finish(self, now: int) -> Iterator[Batch]:
        if self._partial:
            yield from self._read(now, is_complete=True)
        yield from self._json.finish(now)

    def feed_messages(self, messages: Messages) -> Iterator[Batch]:
        rewriter, ends = self.decoding.shared(Rewriter), np.array(messages.ends, np.int64)
        data, ends, _ = rewriter.rewrite(messages.data, ends, is_complete=True)
        return self._json.feed_messages(messages._replace(data=data, ends=ends))

    def _read(self, now: int, *, is_complete: bool) -> Iterator[Batch]:
        rewriter, ends = self.decoding.shared(Rewriter), np.array([len(self._partial)])
        data, _, read = rewriter.rewrite(self._partial, ends, is_complete=is_complete)
        self._partial = self._partial[read:] if read else self._partial
        return self._json.feed(data, now)


class SyslogOrJsonDecoder(SyslogDecoder):
    """The same, but a stream or messages that start as JSON go straight to its decoder."""

    _is_syslog: bool | None = None

    @property
    def between_lines(self) -> bool:
        return self._is_syslog is False and self._json.between_lines

    def successor(self, decoding: Decoding) -> Self:
        successor = super().successor(decoding)
        successor._is_syslog = self._is_syslog
        return successor

    def feed(self, data: Buffer, now: int) -> Iterator[Batch]:
        if self._is_syslog is None and (first := _FIRST_BYTE.search(data)):
            self._is_syslog = bool(_MAY_START_SYSLOG[data[first.start()]])
        return super().feed(data, now) if self._is_syslog else self._json.feed(data, now)

    def feed_messages(self, messages: Messages) -> Iterator[Batch]:
        data, starts = byte_view(messages.data), np.append(0, messages.ends[:-1])
        if len(data) and _MAY_START_SYSLOG[data.take(starts, mode="clip")].any():
            return super().feed_messages(messages)
        return self._json.feed_messages(messages)
