"""Messages as bytes: the magic "GOCDM", a 16-bit protocol version, then one typed MessagePack value.

The first two never change, so any two releases can at least tell that they differ.
"""

from typing import Any, Generic, TypeVar

import msgspec

PROTOCOL_VERSION = 2
MAX_MESSAGE_BYTES = 4 << 20

MAGIC = b"GOCDM"
HEADER = MAGIC + PROTOCOL_VERSION.to_bytes(2, "big")

Message = TypeVar("Message")


class WireError(ValueError):
    """What arrived is not a message that this socket takes."""


class VersionError(WireError):
    """The peer speaks another version. A server answers it with a bare `HEADER`, so that the peer can say so too."""


def encode(message: object) -> bytes:
    return HEADER + msgspec.msgpack.encode(message)


class Decoder(Generic[Message]):
    """Decodes messages of one type, or union of types. Whatever the bytes are, it raises only WireError."""

    def __init__(self, kind: Any) -> None:
        self._decoder = msgspec.msgpack.Decoder(kind)

    def __call__(self, data: bytes) -> Message:
        if len(data) > MAX_MESSAGE_BYTES:
            raise WireError(f"a message of {len(data)} bytes is over the limit of {MAX_MESSAGE_BYTES}")
        if len(data) < len(HEADER) or not data.startswith(MAGIC):
            raise WireError(f"{len(data)} bytes that are not a gocdm message")
        if not data.startswith(HEADER):
            version = int.from_bytes(data[len(MAGIC) : len(HEADER)], "big")
            raise VersionError(
                f"a message of protocol version {version}, where this side speaks {PROTOCOL_VERSION}: "
                "install the same release of gocdm-testbed on both"
            )
        try:
            return self._decoder.decode(memoryview(data)[len(HEADER) :])
        except (msgspec.DecodeError, ValueError, OverflowError, RecursionError) as error:
            raise WireError(f"a malformed message ({str(error)[:200]})") from None
