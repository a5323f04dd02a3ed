"""This module checks the tags of a MAT file before SciPy reads it.

SciPy trusts the tags, so a damaged one can crash it or fill the memory.
"""

import math
import struct
import zlib
from collections.abc import Iterator

from gridward.formats.limits import MAX_FILE_BYTES, MAX_NESTING

_HEADER, _MATRIX, _COMPRESSED = 128, 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CHARACTERS, _SPARSE, _FUNCTION, _OPAQUE, _COMPLEX = 4, 5, 16, 17, 0x800


def check_structure(data: bytes) -> None:
    """Check that a MAT file's tags are consistent and within the limits of size and nesting.

    Raise ValueError, or the error of `struct` or `zlib`, if they are not.
    """
    order, room = "<" if data[126:128] == b"IM" else ">", MAX_FILE_BYTES
    for kind, body in _elements(memoryview(data)[_HEADER:], order):
        parts = [(kind, body)]
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, room + 1)
            if (room := room - len(unpacked)) < 0:
                raise ValueError(f"it unpacks to over the limit of {MAX_FILE_BYTES // 2**20} MiB")
            parts = list(_elements(memoryview(unpacked), order))
        _check_parts(parts, order, 0)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and the body of each tagged data element in a part of a MAT file."""
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        start = position + 8
        if kind >> 16:  # up to four bytes lie within the tag
            kind, size, start, position = kind & 0xFFFF, kind >> 16, position + 4, start
        else:
            position = start + size + (-size % 8) * (kind != _COMPRESSED)
        if start + size > min(position, len(data)):
            raise ValueError("it is damaged or cut short")
        yield kind, data[start : start + size]


def _check_parts(parts: list[tuple[int, memoryview]], order: str, depth: int) -> None:
    """Raise ValueError if a MAT data element, or any within it, is damaged or of unknown type."""
    if depth > MAX_NESTING:
        raise ValueError(f"it nests deeper than the limit of {MAX_NESTING}")
    for kind, body in parts:
        if kind == _MATRIX and len(body):
            inner = list(_elements(body, order))
            if not _is_whole_matrix(inner, len(body), order):
                raise ValueError("a matrix is damaged")
            _check_parts(inner, order, depth + 1)
        elif kind != _MATRIX and kind not in _PLAIN_TYPES:
            raise ValueError(f"it holds data of the unknown type {kind}")


def _is_whole_matrix(parts: list[tuple[int, memoryview]], size: int, order: str) -> bool:
    """Say whether a MAT matrix has consistent flags, shape, name and values, in that order."""
    if len(parts) < 3 or len(parts[0][1]) != 8:
        return False
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    if (kind := flags & 0xFF) in (_FUNCTION, _OPAQUE):
        return True
    shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}I", parts[1][1])
    if len(shape) < 2 or (kind != _SPARSE and math.prod(shape[:32]) > size):
        return False
    arrays = (3 if kind == _SPARSE else 1) + bool(flags & _COMPLEX)
    is_container = kind < _CHARACTERS
    return is_container or [each != _MATRIX for each, _ in parts[3:]] == [True] * arrays
