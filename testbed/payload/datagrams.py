"""Datagrams into packets, and back.

A datagram is sent as its length plus one, in a varint, and then its bytes. Datagrams follow one another through the
packets, and a zero in place of a length ends a packet's data. A packet's label is the number of the first datagram in
it. Its offset is 0 if that datagram begins here, and otherwise the bytes still to come of it, so RX finds the next
length even after a loss. An idle packet has the number of the next datagram, which shows losses just before a pause.
"""

from collections.abc import Callable

from testbed.payload import packets
from testbed.payload.packets import LABELS, Kind, Packet

LARGEST_DATAGRAM = 65_527
"""What UDP's length field allows. Over IPv4 it is 20 bytes less."""
LEAST_PACKET_BYTES = packets.PREFIX_BYTES + len(packets.varint(LARGEST_DATAGRAM)) + 1


class Segmenter:
    """`next_datagram` gives None when none is waiting. `sent` counts the datagrams that have left whole."""

    def __init__(self, next_datagram: Callable[[], bytes | None]) -> None:
        self.sent = 0
        self._next_datagram = next_datagram
        self._unsent: memoryview | None = None
        self._has_begun = False

    @property
    def holds_datagram(self) -> bool:
        return self._unsent is not None

    def packet(self, size: int) -> bytes:
        if (unsent := self._current()) is None:
            return packets.header(Kind.IDLE, self.sent, 0)
        packet = packets.header(Kind.DATAGRAM, self.sent, len(unsent) if self._has_begun else 0)
        while len(packet) < size and (unsent := self._current()) is not None:
            length = b"" if self._has_begun else packets.varint(len(unsent) + 1)
            room = size - len(packet) - len(length)
            if room < 0:  # a length is never split
                break
            packet += length + unsent[:room]
            self._has_begun = len(unsent) > room
            self._unsent = unsent[room:] if self._has_begun else None
            self.sent += not self._has_begun
        return packet

    def _current(self) -> memoryview | None:
        if self._unsent is None and (datagram := self._next_datagram()) is not None:
            self._unsent = memoryview(datagram)
        return self._unsent


class Reassembler:
    """`lost` counts the datagrams, from the first packet heard, of which some part or all did not arrive."""

    def __init__(self) -> None:
        self.lost = 0
        self._number: int | None = None  # of the datagram that is under way, or else of the next
        self._to_come = 0  # bytes of the one under way
        self._parts: bytearray | None = None  # of the one under way, unless it has been counted as lost

    def push(self, packet: Packet) -> list[bytes]:
        """The datagrams that this packet completes."""
        if (packet.label, packet.offset) != (self._number, self._to_come):
            self._resume_at(packet)
        datagrams, position = [], 0
        while packet.kind == Kind.DATAGRAM and position < len(packet.data):
            if not self._to_come:
                length, position = packets.read_varint(packet.data, position) or (0, position)
                if not 1 <= length <= LARGEST_DATAGRAM + 1:
                    break
                self._to_come, self._parts = length - 1, bytearray()
            part = packet.data[position : position + self._to_come]
            position += len(part)
            self._to_come -= len(part)
            if self._parts is not None:
                self._parts += part
            if not self._to_come:
                datagrams += [] if self._parts is None else [bytes(self._parts)]
                self._number, self._parts = ((self._number or 0) + 1) % LABELS, None
        return datagrams

    def drop_unfinished(self) -> None:
        self.lost += self._parts is not None
        self._parts = None

    def _resume_at(self, packet: Packet) -> None:
        """Count what was lost before a packet that does not follow on from the last."""
        self.drop_unfinished()
        is_counted = self._to_come > 0
        step = None if self._number is None else (packet.label - self._number) % LABELS
        if step is None or step >= LABELS // 2:  # going back, TX was started again or loops a recording
            self.lost += packet.offset > 0
        else:
            self.lost += max(step + (packet.offset > 0) - is_counted, 0)
        self._number, self._to_come = packet.label, packet.offset
