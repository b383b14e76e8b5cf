"""What TX asks of a payload's source, and RX of its sink."""

from abc import ABC, abstractmethod
from collections import Counter
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError
from testbed.payload import packets
from testbed.payload.packets import Kind, Packet

Bits = NDArray[np.uint8]


class MessageFormat(Protocol):
    """The part of a `FrameFormat` that a source needs."""

    @property
    def codewords(self) -> int: ...
    @property
    def message_bits(self) -> int: ...


class DecodedMessages(Protocol):
    """The part of a frame's `Decoded` that a sink needs."""

    @property
    def messages(self) -> Bits: ...
    @property
    def crc_ok(self) -> NDArray[np.bool_]: ...


class Notice(NamedTuple):
    """A sentence for the user."""

    level: Literal["info", "warning"]
    message: str


def message_bytes(format: MessageFormat, least_bytes: int, what: str) -> int:
    """The whole bytes in each message of this format. Fewer than `least_bytes` are too few to send `what`."""
    if format.codewords < 1 or format.message_bits < 8 * least_bytes:
        raise InputError(
            f"--send: a codeword carries {format.message_bits if format.codewords else 0} bits of data, and a packet "
            f"of {what} needs {8 * least_bytes}: raise coding.length, coding.rate or waveform.data_blocks"
        )
    return format.message_bits // 8


class _End(ABC):
    @abstractmethod
    def report(self) -> dict[str, Any]:
        """The counts so far, as plain data, which `describe` puts into words. It also works after `close`."""

    @abstractmethod
    def close(self) -> None:
        """Release its file or socket. Closing twice does no harm."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Source(_End):
    """Fills frames with packets. The format may change from one frame to the next."""

    @abstractmethod
    def check(self, format: MessageFormat) -> int:
        """The bytes in a packet of this format. Raises InputError if they are too few."""

    @abstractmethod
    def _packets(self, count: int, size: int) -> list[bytes]:
        """The next `count` packets, of at most `size` bytes each."""

    def messages(self, format: MessageFormat) -> Bits:
        """The bits (codewords, message_bits) of the next frame. It never waits for data."""
        size = self.check(format)
        data = b"".join(packet.ljust(size, b"\0") for packet in self._packets(format.codewords, size))
        rows = np.frombuffer(data, np.uint8).reshape(format.codewords, size)
        return np.unpackbits(rows, axis=1, count=format.message_bits)


class Sink(_End):
    """Takes the packets out of frames, in the order in which they were sent."""

    _KINDS: ClassVar[tuple[Kind, ...]]

    def __init__(self) -> None:
        self._counts = Counter(dict.fromkeys(("packets", "packets_of_other_kind", "packets_unreadable"), 0))

    @abstractmethod
    def _take_packet(self, packet: Packet) -> Notice | None: ...

    def take(self, decoded: DecodedMessages) -> list[Notice]:
        """Take a frame whose format `has_payload`. Returns what is worth telling at once, such as a file saved."""
        messages = np.asarray(decoded.messages)[np.asarray(decoded.crc_ok, bool)]
        notices = []
        for row in np.packbits(messages, axis=1)[:, : messages.shape[1] // 8]:
            packet = packets.parse(row.tobytes())
            if packet is None:
                self._counts["packets_unreadable"] += 1
            elif packet.kind not in self._KINDS:
                self._counts["packets_of_other_kind"] += 1
            else:
                self._counts["packets"] += 1
                if notice := self._take_packet(packet):
                    notices.append(notice)
        return notices
