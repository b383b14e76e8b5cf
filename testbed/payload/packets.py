"""The packet that fills a codeword's message.

    version (2 bits) | kind (2) | label (20) | offset (a varint) | data, to the message's last whole byte

The codeword's CRC protects it. Each packet says where its data belongs, so it needs no other packet to be read, and
the size of messages may change at any time.
"""

from enum import IntEnum
from typing import NamedTuple

VERSION = 1
"""Any change to what is sent needs a new one. It is never 0, so a message of zeros is no packet."""
_KIND_BITS, _LABEL_BITS = 2, 20
LABELS = 1 << _LABEL_BITS
PREFIX_BYTES = 3
"""Version, kind and label."""

_DIGIT_BITS = 7
_CONTINUES = 1 << _DIGIT_BITS
LONGEST_VARINT = 8
"""In bytes. Its 56 bits hold any file's size, and leave room for sums in a 64-bit integer."""


class Kind(IntEnum):
    IDLE = 0
    DATAGRAM = 1
    FILE = 2


class Packet(NamedTuple):
    """`label` tells files apart, or numbers datagrams. `data` may end in padding."""

    kind: Kind
    label: int
    offset: int
    data: bytes


def varint(value: int, width: int = 1) -> bytes:
    """Unsigned LEB128, padded to at least `width` bytes: seven bits a byte, lowest first, with the top bit set on
    all bytes but the last."""
    digits = bytearray()
    while value >= _CONTINUES or len(digits) + 1 < width:
        value, digit = divmod(value, _CONTINUES)
        digits.append(digit | _CONTINUES)
    digits.append(value)
    return bytes(digits)


def read_varint(data: bytes | bytearray, start: int = 0) -> tuple[int, int] | None:
    """The varint at `start` and the index after it, or None if it does not end in time."""
    value = 0
    for place, byte in enumerate(data[start : start + LONGEST_VARINT]):
        value |= byte % _CONTINUES << _DIGIT_BITS * place
        if byte < _CONTINUES:
            return value, start + place + 1
    return None


def header(kind: Kind, label: int, offset: int, offset_bytes: int = 1) -> bytes:
    prefix = (VERSION << _KIND_BITS | kind) << _LABEL_BITS | label % LABELS
    return prefix.to_bytes(PREFIX_BYTES) + varint(offset, offset_bytes)


def parse(message: bytes) -> Packet | None:
    """None if the message is not a packet of this version."""
    rest, label = divmod(int.from_bytes(message[:PREFIX_BYTES]), LABELS)
    version, kind = divmod(rest, 1 << _KIND_BITS)
    field = read_varint(message, PREFIX_BYTES)
    if version != VERSION or kind > max(Kind) or field is None:
        return None
    offset, data_start = field
    return Packet(Kind(kind), label, offset, message[data_start:])
