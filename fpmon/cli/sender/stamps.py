"""Reads the time in an event, and writes another in the same form."""

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime, timedelta
from decimal import Decimal
from time import time_ns
from typing import Any

import numpy as np

from fpmon.events import SECOND
from fpmon.formats.base import Decoding, Wanted
from fpmon.formats.csv.header import Header
from fpmon.formats.derived.times import with_year
from fpmon.formats.dialects import fold, named_time, spellings_of
from fpmon.formats.protobuf import schema
from fpmon.formats.protobuf.wire import FIXED_32, FIXED_64, SIZED, VARINT
from fpmon.formats.syslog.decoder import Rewriter
from fpmon.kernels import kernel
from fpmon.kernels.arrays import Bytes, byte_view
from fpmon.kernels.machine import signed
from fpmon.kernels.text.times import parse_time

Move = Callable[[int], int]
"""Gives the new time for an old one."""

_EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_UNIX_TIME = re.compile(r"\d{1,19}([.,]\d+)?([eE]\+?\d\d?)?", re.ASCII)
_SECONDS = re.compile(r"\d{1,7}(\.\d+)?", re.ASCII)
_CLUES = "(time)", "(start)", "(end)", "(flow end)", "(written)", "(flow start)", "(lasted)"
_HALVES = "(date)", "(clock)"
"""A time in two fields."""
_FIXED_BYTES = {FIXED_32: 4, FIXED_64: 8}


class Stamps(ABC):
    """The times in one format's events."""

    @abstractmethod
    def read(self, event: bytes) -> int | None:
        """Return an event's time, if it has one that can be read."""

    @abstractmethod
    def rewrite(self, event: bytes, move: Move) -> bytes:
        """Move an event's time. Its other times move as far, so that its duration stays."""


class TextStamps(Stamps):
    """For events whose fields have names. The decoders' choice of a time is `read`'s too."""

    def __init__(self, wanted: Wanted) -> None:
        clues = ("(time)",) if named_time(wanted) else _CLUES
        self._spellings = {clue: spellings_of(clue, wanted) for clue in (*clues, *_HALVES)}

    @abstractmethod
    def _fields(self, event: bytes) -> Callable[[str], str]:
        """Return a function that gives a field's text, or an empty one."""

    @abstractmethod
    def _replace(self, event: bytes, name: str, old: str, new: str) -> bytes: ...

    def read(self, event: bytes) -> int | None:
        return self._time(self._clues(event))

    def rewrite(self, event: bytes, move: Move) -> bytes:
        clues = self._clues(event)
        time = self._time(clues) or 0
        shift = move(time) - time
        if joined := _joined(clues):
            halves = move_time(joined, lambda old: old + shift).split(" ")
            for clue, new in zip(_HALVES, halves, strict=False):
                event = self._replace(event, *clues[clue], new)
        for name, text in dict(clues[clue] for clue in _CLUES if clue in clues).items():
            if name != clues.get("(lasted)", ("",))[0] and read_time(text):
                event = self._replace(event, name, text, move_time(text, lambda old: old + shift))
        return event

    def _clues(self, event: bytes) -> dict[str, tuple[str, str]]:
        """Return the name and the text of each clue that the event has."""
        text_of, clues = self._fields(event), {}
        for clue, spellings in self._spellings.items():
            for name, marks, _ in spellings:
                if (text := text_of(name)) and (not marks or any(map(text_of, marks))):
                    clues[clue] = name, text
                    break
        return clues

    @staticmethod
    def _time(clues: Mapping[str, tuple[str, str]]) -> int | None:
        stamp, start, end, flow_end, written, *_ = (
            read_time(clues[clue][1]) if clue in clues else None for clue in _CLUES
        )
        stamp = stamp or read_time(_joined(clues))
        time, (_, lasted) = stamp or start or 0, clues.get("(lasted)", ("", ""))
        if time > (end or 0) and _SECONDS.fullmatch(lasted):
            time += round(float(lasted) * SECOND)
        return max(time, end or 0) or flow_end or written


def _joined(clues: Mapping[str, tuple[str, str]]) -> str:
    """Return the time that an event gives in two fields, if that can be read."""
    if not all(clue in clues for clue in _HALVES):
        return ""
    text = " ".join(clues[clue][1] for clue in _HALVES)
    return text if read_time(text) else ""


class JsonStamps(TextStamps):
    _decoder = json.JSONDecoder(parse_float=str, parse_int=str)

    def _fields(self, event: bytes) -> Callable[[str], str]:
        try:
            fields = self._decoder.decode(event.decode())
        except (ValueError, RecursionError):
            fields = {}
        return lambda name: next(filter(None, _texts(fields, name)), "")

    def _replace(self, event: bytes, name: str, old: str, new: str) -> bytes:
        values = {quote + old.encode(): quote + new.encode() for quote in (b"", b'"')}
        key = re.escape(name.rpartition(".")[2])
        member = rf'([".]{key}"\s*:\s*)("[^"]*|[^\s,}}]*)'.encode()
        return re.sub(member, lambda found: found[1] + values.get(found[2], found[2]), event)


class SyslogStamps(JsonStamps):
    """Reads a line as the JSON that the decoder makes of it, and changes the line itself."""

    def __init__(self, wanted: Wanted) -> None:
        super().__init__(wanted)
        self._rewriter = Rewriter(Decoding(wanted))

    def _fields(self, event: bytes) -> Callable[[str], str]:
        as_json, *_ = self._rewriter.rewrite(event, np.array([len(event)]), is_complete=True)
        return super()._fields(bytes(as_json))

    def _replace(self, event: bytes, name: str, old: str, new: str) -> bytes:
        if name == "syslog_time":  # RFC 5424 allows no space in it
            return event.replace(old.encode(), new.replace(" ", "T").encode(), 1)
        pair = rf'(?<![\w.-]){re.escape(name)}="?(?={re.escape(old)})'.encode()
        if found := re.search(pair, event):
            return event[: found.end()] + new.encode() + event[found.end() + len(old.encode()) :]
        return super()._replace(event, name, old, new)


def _texts(fields: Any, name: str) -> Iterator[str]:
    """A dot in a name may be part of a key, or a step into an object."""
    if isinstance(fields, dict):
        if isinstance(fields.get(name), str):
            yield fields[name]
        for dot in re.finditer(r"\.", name) if "." in name else ():
            yield from _texts(fields.get(name[: dot.start()]), name[dot.end() :])


class RowStamps(TextStamps):
    def __init__(self, wanted: Wanted, header: Header) -> None:
        super().__init__(wanted)
        self._header = header
        folded = [*map(fold, header.names)]
        names = {
            name
            for spellings in self._spellings.values()
            for spelling in spellings
            for name in (spelling.name, *spelling.marks)
        }
        self._columns = {name: folded.index(fold(name)) for name in names if fold(name) in folded}

    def _fields(self, event: bytes) -> Callable[[str], str]:
        cells, blanks = self._header.cells_of(event) or [], self._header.syntax.blanks
        texts = {
            name: cells[column].decode("latin-1")
            for name, column in self._columns.items()
            if column < len(cells) and cells[column] not in blanks
        }
        return lambda name: texts.get(name, "")

    def _replace(self, event: bytes, name: str, old: str, new: str) -> bytes:
        before, cell = (
            (self._header.cells_of(event) or [])[: self._columns[name]],
            old.encode("latin-1"),
        )
        *_, rest = event.split(cell, 1 + sum(other.count(cell) for other in before))
        return event[: len(event) - len(rest) - len(cell)] + new.encode() + rest


class ProtobufStamps(Stamps):
    """For whole messages, each after its length. All their times move, so durations stay."""

    def read(self, event: bytes) -> int | None:
        times = {number: time for number, time, _ in _fields(event) if time}
        numbers = schema.RECEIVED + schema.ENDED + schema.STARTED
        return next((times[number] for number in numbers if number in times), None)

    def rewrite(self, event: bytes, move: Move) -> bytes:
        old = self.read(event) or 0
        shift, parts = move(old) - old, []
        for number, time, written in _fields(event):
            moved = time and max(time + shift, 0) // schema.TIME_UNITS[number]
            parts.append(_varint(number << 3 | VARINT) + _varint(moved) if time else written)
        return with_length(b"".join(parts))


def with_length(message: bytes) -> bytes:
    return _varint(len(message)) + message


def _fields(message: bytes) -> Iterator[tuple[int, int, bytes]]:
    """Yield each field's number, the time that it holds or 0, and its bytes."""
    _, at = _read_varint(message, 0)
    while (start := at) < len(message):
        tag, at = _read_varint(message, at)
        number, wire_type = divmod(tag, 8)
        value, at = (0, at) if wire_type in _FIXED_BYTES else _read_varint(message, at)
        at += value if wire_type == SIZED else _FIXED_BYTES.get(wire_type, 0)
        unit = schema.TIME_UNITS.get(number, 0) if value >= schema.EARLIEST_TIME else 0
        yield number, value * unit, message[start:at]


def _read_varint(data: bytes, at: int) -> tuple[int, int]:
    value = shift = 0
    while data[at] >= 0x80:
        value, shift, at = value | (data[at] & 0x7F) << shift, shift + 7, at + 1
    return value | data[at] << shift, at + 1


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + _varint(value >> 7)


def read_time(text: str) -> int | None:
    """Read a time as the decoders do. Tools write 0 for one that they do not know."""
    text = text.replace(",", ".") if _UNIX_TIME.fullmatch(text) else text
    time = _parse_time(byte_view(text.encode(errors="replace")))
    if time < 0:
        time = int(with_year(np.array([time]), np.array([time_ns()]))[0])
    return time if time > 0 else None


@kernel
def _parse_time(text: Bytes) -> int:
    return parse_time(text, signed(0), len(text))


def move_time(text: str, move: Move) -> str:
    """Keep a time's unit or zone. A whole number stays whole, and any date becomes ISO 8601."""
    old = read_time(text) or 0
    new = min(max(move(old), 0), 2**63 - 1)
    if _UNIX_TIME.fullmatch(text):
        unit = _unit(text)
        return str(new // unit) if text.isdecimal() else f"{Decimal(new) / unit:f}"
    try:
        moment = datetime.fromisoformat(text.upper())
    except ValueError:
        moment = _EPOCH + old // 1000 * _MICROSECOND
    return (moment + (new - old) // 1000 * _MICROSECOND).isoformat(
        "T" if "T" in text[10:11] else " "
    )


def _unit(text: str) -> int:
    """Seconds have up to 11 digits, and each finer unit 3 more."""
    finer = min(max(Decimal(text.replace(",", ".")).adjusted() - 8, 0) // 3, 3)
    return int(SECOND // 1000**finer)
