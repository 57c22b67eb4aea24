"""A header and named arrays as bytes, with a version and a checksum, and no pickle.

    "FPMS" | version: u16 | length of the index: u32 | index | arrays | CRC-32 of all before it: u32

The index is JSON: `{"header": ..., "arrays": [[name, type, length], ...]}`. Arrays are stored flat,
one after another. Every number is little-endian.
"""

import json
import struct
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

VERSION = 1

_MAGIC = b"FPMS"
_PREAMBLE = struct.Struct("<4sHI")
_CHECKSUM = struct.Struct("<I")
_TYPES = frozenset({"|b1", "|u1", "|i1", "<u2", "<i2", "<u4", "<i4", "<u8", "<i8", "<f4", "<f8"})


class DamagedError(ValueError):
    """Stored bytes that cannot be trusted."""


class NewerVersionError(DamagedError):
    """Stored bytes that a later release wrote."""


def pack(header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> bytes:
    listing = [(name, array.dtype.str, array.size) for name, array in arrays.items()]
    if odd := [name for name, kind, _ in listing if kind not in _TYPES]:
        raise TypeError(f"only arrays of plain numbers can be stored, which {odd} are not")
    index = json.dumps({"header": header, "arrays": listing}, separators=(",", ":")).encode()
    preamble = _PREAMBLE.pack(_MAGIC, VERSION, len(index))
    # The arrays may be large, so they are copied only once.
    parts = [memoryview(preamble + index), *(array.ravel().data for array in arrays.values())]
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([*parts, _CHECKSUM.pack(checksum)])


def unpack(data: bytes) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    if len(data) < _PREAMBLE.size + _CHECKSUM.size or data[: len(_MAGIC)] != _MAGIC:
        raise DamagedError("these bytes were not written by fpmon")
    body = memoryview(data)[: -_CHECKSUM.size]
    if _CHECKSUM.unpack_from(data, len(body))[0] != zlib.crc32(body):
        raise DamagedError("the checksum is wrong: the bytes are damaged or cut short")
    _, version, length = _PREAMBLE.unpack_from(body)
    if version > VERSION:
        raise NewerVersionError(f"format {version} needs a later fpmon; this one reads {VERSION}")
    try:
        index = json.loads(bytes(body[_PREAMBLE.size : _PREAMBLE.size + length]))
        return dict(index["header"]), _arrays(index["arrays"], body[_PREAMBLE.size + length :])
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise DamagedError(f"the index is invalid: {error}") from error


def _arrays(listing: list[tuple[str, str, int]], rest: memoryview) -> dict[str, NDArray[Any]]:
    arrays = {}
    for name, kind, length in listing:
        if kind not in _TYPES or length < 0:
            raise ValueError(f"{name!r} has an unknown type or length")
        arrays[name] = np.frombuffer(rest, kind, length).copy()
        rest = rest[arrays[name].nbytes :]
    if rest:
        raise ValueError("bytes follow the last array")
    return arrays
