"""A key: which fields make it up, its hash, and its name.

Kernels write a key's name as bytes. Each part is a kind, a style, and then either two words or, for
text, a length and that many bytes. `decode` turns those into typed values; `key_text` prints them.
"""

import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network
from typing import NamedTuple, Self

import numpy as np

from fpmon.events import INTEGER, IPV4, IPV6, PROTOCOLS, REAL, TEXT, Columns
from fpmon.formats.dialects import our_name
from fpmon.kernels import inline, kernel, routine
from fpmon.kernels.arrays import Bytes, Hashes, Integers, Word
from fpmon.kernels.machine import signed
from fpmon.sketches.hashing import GOLDEN, absorb, absorb_bytes

MAX_PARTS = 8
DEFAULT_IPV6_PREFIX = 48
"""What a site is usually given."""
SEPARATOR = ", "

_MAX_TEXT = 255
"""The most bytes of text in one part of a name. The hash always covers all of it."""
MAX_NAME_BYTES = MAX_PARTS * (3 + _MAX_TEXT)

# A style is the length of a prefix, or one of these.
_PLAIN, _PROTOCOL, _CUT_SHORT = 255, 254, 253

# The columns of a layout, which has a row for each part of the key.
_FIELD, _IPV4_STYLE, _IPV6_STYLE, _INTEGER_STYLE = range(4)

_PREFIX = re.compile(r"(.+?)/(\d+)(?:/(\d+))?")
_PROTOCOL_NAMES = {number: name for name, number in reversed(PROTOCOLS.items())}
_WORDS = struct.Struct(">QQ")


@dataclass(frozen=True, slots=True)
class Protocol:
    """An IP protocol, which is printed by its name."""

    number: int

    def __str__(self) -> str:
        return _PROTOCOL_NAMES.get(self.number, str(self.number))


Address = IPv4Address | IPv6Address
Prefix = IPv4Network | IPv6Network
Value = Address | Prefix | Protocol | int | float | str
KeyValues = tuple[Value, ...]
"""One key: a value for each of its parts."""


class Part(NamedTuple):
    field: str
    prefixes: tuple[int, int] | None = None
    """The bits kept of an IPv4 and of an IPv6 address. Other values are kept whole."""

    @classmethod
    def parse(cls, text: str) -> Self:
        if not text:
            raise ValueError("a field's name cannot be empty")
        if not (match := _PREFIX.fullmatch(text)):
            return cls(text)
        field, ipv4, ipv6 = match[1], int(match[2]), int(match[3] or DEFAULT_IPV6_PREFIX)
        if ipv4 > 32 or ipv6 > 128:
            raise ValueError(
                f"{text!r} keeps more bits than an address has; "
                f"give IPv4's first and IPv6's second, as in '{field}/24/64'"
            )
        return cls(field, (ipv4, ipv6))

    def __str__(self) -> str:
        if self.prefixes is None:
            return self.field
        ipv4, ipv6 = self.prefixes
        return f"{self.field}/{ipv4}" + ("" if ipv6 == DEFAULT_IPV6_PREFIX else f"/{ipv6}")


@dataclass(frozen=True, slots=True)
class Key:
    parts: tuple[Part, ...]

    @classmethod
    def parse(cls, given: str | Sequence[str]) -> Self:
        """Read `"src_addr"`, `"dst_addr/24"`, or a list of such."""
        texts = [given] if isinstance(given, str) else given
        if not 1 <= len(texts) <= MAX_PARTS:
            raise ValueError(f"a key has 1 to {MAX_PARTS} fields, not {len(texts)}")
        return cls(tuple(map(Part.parse, texts)))

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(part.field for part in self.parts)

    @property
    def is_of_senders(self) -> bool:
        return our_name(self.parts[0].field).startswith("src_")

    def layout(self, fields: Sequence[str]) -> Integers:
        """Describe the key to the kernels, for batches that have these fields."""
        rows = [
            (
                fields.index(part.field),
                *(part.prefixes or (_PLAIN, _PLAIN)),
                _PROTOCOL if part.field == "proto" else _PLAIN,
            )
            for part in self.parts
        ]
        return np.array(rows, np.int64)

    def __str__(self) -> str:
        return ",".join(map(str, self.parts))


def last_field(layout: Integers) -> int:
    return int(layout[-1, _FIELD])


def name_at(columns: Columns, layout: Integers, row: int) -> str:
    """Return the name of one event's key."""
    name = np.empty(MAX_NAME_BYTES, np.uint8)
    return key_text(decode(name[: _write_one_name(columns, layout, row, name)].tobytes()))


def key_text(key: KeyValues) -> str:
    return SEPARATOR.join(map(str, key))


def decode(name: bytes) -> KeyValues:
    return tuple(_decoded_parts(name))


def _decoded_parts(name: bytes) -> Iterator[Value]:
    while name:
        kind, style = name[:2]
        if kind == TEXT:
            end = 3 + name[2]
            yield name[3:end].decode(errors="backslashreplace") + "…" * (style == _CUT_SHORT)
        else:
            end = 2 + _WORDS.size
            yield _decoded_cell(kind, style, *_WORDS.unpack(name[2:end]))
        name = name[end:]


def _decoded_cell(kind: int, style: int, high: int, low: int) -> Value:
    if kind == INTEGER:
        number = -low if high else low
        return Protocol(number) if style == _PROTOCOL else number
    if kind == REAL:
        return float(np.uint64(low).view(np.float64))
    if kind == IPV4:
        return IPv4Address(low) if style == _PLAIN else IPv4Network((low, style), strict=False)
    bits = high << 64 | low
    return IPv6Address(bits) if style == _PLAIN else IPv6Network((bits, style), strict=False)


@kernel
def hash_rows(
    columns: Columns, layout: Integers, rows: Integers, secret: Word, hashes: Hashes
) -> None:
    """Hash the key of each of `rows`, which must rise, and may not lack a part of it."""
    for at in range(len(rows)):
        hashes[at] = secret
    start, stop = (rows[0], rows[-1] + 1) if len(rows) else (0, 0)
    for part in range(len(layout)):
        field = layout[part, _FIELD]
        ipv4_mask, high_mask, low_mask = _masks(layout, part)
        kinds, highs, lows = columns.kinds[field], columns.highs[field], columns.lows[field]
        if stop - start == len(rows) and _all_one_word(kinds[start:stop]):
            kinds, highs, lows = kinds[start:stop], highs[start:stop], lows[start:stop]
            for at in range(len(kinds)):  # this one runs on vector instructions
                hashes[at] = _absorb_word(hashes[at], kinds[at], highs[at], lows[at], ipv4_mask)
            continue
        for at in range(len(rows)):
            row = np.uint64(rows[at])
            kind, high, low = kinds[row], highs[row], lows[row]
            state = hashes[at] + np.uint64(kind) * GOLDEN
            if kind == IPV6:
                hashes[at] = absorb(absorb(state, high & high_mask), low & low_mask)
            elif kind == TEXT:
                hashes[at] = absorb_bytes(state, columns.text, signed(high), signed(high + low))
            else:
                hashes[at] = _absorb_word(hashes[at], kind, high, low, ipv4_mask)


@inline
def _all_one_word(kinds: Bytes) -> bool:
    longer = False
    for at in range(len(kinds)):
        longer |= (kinds[at] == IPV6) | (kinds[at] == TEXT)
    return not longer


@inline
def _absorb_word(state: Word, kind: int, high: Word, low: Word, ipv4_mask: Word) -> Word:
    """Fold in a number or an IPv4 address."""
    word = low & ipv4_mask if kind == IPV4 else low
    return absorb(state + np.uint64(kind) * GOLDEN + high, word)


@routine
def write_name(columns: Columns, layout: Integers, row: int, out: Bytes, at: int) -> int:
    """Write a key's name at `at`, where `MAX_NAME_BYTES` must be free, and return its end."""
    for part in range(len(layout)):
        field = layout[part, _FIELD]
        kind = columns.kinds[field, row]
        high, low = columns.highs[field, row], columns.lows[field, row]
        out[at] = kind
        if kind == TEXT:
            length = min(signed(low), _MAX_TEXT)
            out[at + 1] = _CUT_SHORT if signed(low) > _MAX_TEXT else _PLAIN
            out[at + 2] = length
            for offset in range(length):
                out[at + 3 + offset] = columns.text[signed(high) + offset]
            at += 3 + length
            continue
        ipv4_mask, high_mask, low_mask = _masks(layout, part)
        if kind == IPV4:
            out[at + 1], low = layout[part, _IPV4_STYLE], low & ipv4_mask
        elif kind == IPV6:
            out[at + 1], high, low = layout[part, _IPV6_STYLE], high & high_mask, low & low_mask
        else:
            out[at + 1] = layout[part, _INTEGER_STYLE]
        for offset in range(8):
            shift = np.uint64(56 - 8 * offset)
            out[at + 2 + offset], out[at + 10 + offset] = high >> shift, low >> shift
        at += 18
    return at


@kernel
def _write_one_name(columns: Columns, layout: Integers, row: int, out: Bytes) -> int:
    return write_name(columns, layout, row, out, signed(0))


@inline
def _masks(layout: Integers, part: int) -> tuple[Word, Word, Word]:
    """Return the bits kept of an IPv4 address, and of each half of an IPv6 address."""
    ipv4, ipv6 = layout[part, _IPV4_STYLE], layout[part, _IPV6_STYLE]
    return _top_bits(32 + ipv4), _top_bits(ipv6), _top_bits(ipv6 - 64)


@inline
def _top_bits(count: int) -> Word:
    return ~np.uint64(0) << np.uint64(64 - min(count, 64)) if count > 0 else np.uint64(0)
