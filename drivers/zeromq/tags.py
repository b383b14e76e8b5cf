"""The header that GNU Radio's ZeroMQ sinks put before the samples when `pass_tags` is on.

It does not state its own length, so each tag (an offset, then a key, a value and a source as serialised PMT objects)
has to be stepped over to find where the samples start.
"""

import struct

from drivers.pmt import read_pmt

_HEADER = struct.Struct("<HBQQ")  # magic, version, offset of the first sample in the stream, number of tags
_MAGIC = struct.pack("<HB", 0x5FF0, 1)


def split_tags(message: bytes) -> tuple[int, bytes] | None:
    """The stream offset and the samples of a tagged message, or None if it has no such header."""
    if not message.startswith(_MAGIC):
        return None
    try:
        _, _, offset, tags = _HEADER.unpack_from(message)
        position = _HEADER.size
        for _ in range(tags):
            position += 8
            for _ in range(3):
                _, position = read_pmt(message, position)
    except (struct.error, ValueError):
        return None  # plain samples that happen to begin like a header
    remaining = len(message) - position
    return (offset, message[position:]) if remaining >= 0 and remaining % 8 == 0 else None
