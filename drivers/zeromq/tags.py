"""The header that GNU Radio's ZeroMQ sinks put before the samples when `pass_tags` is on.

It does not state its own length, so each tag (an offset, then a key, a value and a source as serialised PMT objects)
has to be stepped over to find where the samples start.
"""

import struct

_HEADER = struct.Struct("<HBQQ")  # magic, version, offset of the first sample in the stream, number of tags
_MAGIC = struct.pack("<HB", 0x5FF0, 1)

_SCALAR_BYTES = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
_SYMBOL, _PAIRS, _LISTS, _UNIFORM_VECTOR = 0x02, (0x07, 0x09), (0x08, 0x0C), 0x0A
_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def split_tags(message: bytes) -> tuple[int, bytes] | None:
    """The stream offset and the samples of a tagged message, or None if it has no such header."""
    if not message.startswith(_MAGIC):
        return None
    try:
        _, _, offset, tags = _HEADER.unpack_from(message)
        position = _HEADER.size
        for _ in range(tags):
            position = _skip_objects(message, position + 8, 3)
    except (struct.error, IndexError, KeyError):
        return None  # plain samples that happen to begin like a header
    remaining = len(message) - position
    return (offset, message[position:]) if remaining >= 0 and remaining % 8 == 0 else None


def _skip_objects(message: bytes, position: int, count: int) -> int:
    while count:
        kind, position, count = message[position], position + 1, count - 1
        if kind == _SYMBOL:
            position += 2 + struct.unpack_from(">H", message, position)[0]
        elif kind in _PAIRS:
            count += 2
        elif kind in _LISTS:
            count += struct.unpack_from(">I", message, position)[0]
            position += 4
        elif kind == _UNIFORM_VECTOR:
            item, length, padding = struct.unpack_from(">BIB", message, position)
            position += 6 + padding + length * _ITEM_BYTES[item]
        else:
            position += _SCALAR_BYTES[kind]
    return position
