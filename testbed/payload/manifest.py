"""What is sent ahead of a file's content.

    SHA-256 of the content (32 bytes) | size (a varint) | length of the name (1) | name, in UTF-8 | CRC-32 of these (4)

A file's packets carry the manifest and the content as one string of bytes, and their offsets count in that string.
"""

import zlib
from dataclasses import dataclass
from functools import cached_property

from testbed.payload.packets import LABELS, LONGEST_VARINT, read_varint, varint

DIGEST_BYTES = 32
LONGEST_NAME = 255
"""In bytes: what its length field holds, and what most file systems allow."""
_CRC_BYTES = 4
LONGEST_MANIFEST = DIGEST_BYTES + LONGEST_VARINT + 1 + LONGEST_NAME + _CRC_BYTES


@dataclass(frozen=True)
class Manifest:
    digest: bytes
    size: int
    name: bytes

    @cached_property
    def encoded(self) -> bytes:
        fields = self.digest + varint(self.size) + bytes([len(self.name)]) + self.name
        return fields + zlib.crc32(fields).to_bytes(_CRC_BYTES)

    @cached_property
    def label(self) -> int:
        """The label of the file's packets: the low bits of the CRC."""
        return int.from_bytes(self.encoded[-_CRC_BYTES:]) % LABELS

    @property
    def end(self) -> int:
        """The offset after the content's last byte."""
        return len(self.encoded) + self.size

    def contradicts(self, offset: int, data: bytes) -> bool:
        """Whether a packet shows another manifest, and so another file that happens to have this label."""
        return not data.startswith(self.encoded[offset : offset + len(data)])


def read_manifest(data: bytes) -> Manifest | None:
    """The manifest that `data` begins with, or None if more bytes are needed. Raises ValueError if it is damaged."""
    field = read_varint(data, DIGEST_BYTES)
    if field is None:
        if len(data) >= DIGEST_BYTES + LONGEST_VARINT:
            raise ValueError("the size has no end")
        return None
    size, index = field
    if index == len(data) or len(data) < (name_end := index + 1 + data[index]) + _CRC_BYTES:
        return None
    manifest = Manifest(data[:DIGEST_BYTES], size, data[index + 1 : name_end])
    if not data.startswith(manifest.encoded):
        raise ValueError("the CRC fails")
    return manifest
