"""GNU Radio's polymorphic types (PMT), as it serialises them in stream tags and file headers."""

import struct
from typing import Any

_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_SYMBOL, _COMPLEX, _PAIRS, _LISTS, _UNIFORM_VECTOR = 0x02, 0x05, (0x07, 0x09), (0x08, 0x0C), 0x0A
_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def read_pmt(data: bytes, position: int = 0) -> tuple[Any, int]:
    """An object and the position after it. A pair or a list is a tuple, and a uniform vector is its bytes.

    Raises ValueError for anything else.
    """
    try:
        return _read(data, position)
    except (struct.error, IndexError, KeyError, RecursionError):
        raise ValueError("not a serialised PMT") from None


def read_dictionary(data: bytes, position: int = 0) -> tuple[dict[Any, Any], int]:
    """A dictionary, which is a linked list of pairs, and the position after it."""
    link, position = read_pmt(data, position)
    entries = {}
    try:
        while link is not None:
            (key, value), link = link
            entries[key] = value
    except TypeError:
        raise ValueError("not a PMT dictionary") from None
    return entries, position


def _read(data: bytes, position: int) -> tuple[Any, int]:
    kind, position = data[position], position + 1
    if kind in _CONSTANTS:
        return _CONSTANTS[kind], position
    if kind == _COMPLEX:
        return complex(*struct.unpack_from(">dd", data, position)), position + 16
    if kind == _SYMBOL:
        (length,) = struct.unpack_from(">H", data, position)
        return struct.unpack_from(f"{length}s", data, position + 2)[0].decode(errors="replace"), position + 2 + length
    if kind == _UNIFORM_VECTOR:
        item, length, padding = struct.unpack_from(">BIB", data, position)
        begin, size = position + 6 + padding, length * _ITEM_BYTES[item]
        return struct.unpack_from(f"{size}s", data, begin)[0], begin + size
    if kind in _PAIRS or kind in _LISTS:
        count = 2 if kind in _PAIRS else struct.unpack_from(">I", data, position)[0]
        position += 0 if kind in _PAIRS else 4
        items = []
        for _ in range(count):
            value, position = _read(data, position)
            items.append(value)
        return tuple(items), position
    return struct.unpack_from(_NUMBERS[kind], data, position)[0], position + struct.calcsize(_NUMBERS[kind])
