"""Datagrams from a UDP port on loopback, and to a UDP address."""

import selectors
import socket
import struct
import sys
import threading
from collections import deque
from contextlib import suppress
from typing import Any

from testbed.errors import InputError
from testbed.payload.datagrams import LARGEST_DATAGRAM, LEAST_PACKET_BYTES, Reassembler, Segmenter
from testbed.payload.interface import MessageFormat, Sink, Source, message_bytes
from testbed.payload.packets import Kind, Packet

QUEUE_BYTES = 4 << 20
"""What may wait for the link: many seconds of the fastest one."""
_ENTRY_BYTES = 64
"""About what Python needs to queue a datagram. Charging it bounds a queue of empty ones too."""
_SO_MEMINFO, _MEMINFO = 55, struct.Struct("9I")
"""Linux's counters of a socket, from linux/sock_diag.h. The last is the datagrams that found its buffer full."""


class UdpSource(Source):
    """A thread empties the socket into a queue. A datagram that finds the queue full is dropped and counted."""

    def __init__(self, host: str, port: int) -> None:
        self._socket = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind((host, port))
        except OSError as error:
            self._socket.close()
            raise InputError(f"--send: cannot listen on UDP port {port} of {host}: {error.strerror}") from None
        with suppress(OSError):  # some systems refuse a size that others merely cap
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, QUEUE_BYTES)
        self._socket.setblocking(False)
        self._address = _address(host, port)
        self._lock = threading.Lock()
        self._queue: deque[bytes] = deque()
        self._queued_bytes = self._overflows = self._system_overflows = 0
        self._segmenter = Segmenter(self._dequeue)
        self._stop, self._stopped = socket.socketpair()
        self._listener = threading.Thread(target=self._listen, name="udp source", daemon=True)
        self._listener.start()

    def check(self, format: MessageFormat) -> int:
        return datagram_packet_bytes(format)

    def report(self) -> dict[str, Any]:
        self._count_system_overflows()
        return {
            "kind": "udp source",
            "address": self._address,
            "datagrams_sent": self._segmenter.sent,
            "datagrams_waiting": len(self._queue) + self._segmenter.holds_datagram,
            "datagrams_overflowed": self._overflows + self._system_overflows,
        }

    def close(self) -> None:
        self._stop.close()
        self._listener.join()
        self._count_system_overflows()
        self._stopped.close()
        self._socket.close()

    def _packets(self, count: int, size: int) -> list[bytes]:
        return [self._segmenter.packet(size) for _ in range(count)]

    def _listen(self) -> None:
        with selectors.DefaultSelector() as selector:
            selector.register(self._socket, selectors.EVENT_READ)
            selector.register(self._stopped, selectors.EVENT_READ)
            while all(key.fileobj is self._socket for key, _ in selector.select()):
                with suppress(BlockingIOError):
                    self._enqueue(self._socket.recv(LARGEST_DATAGRAM))

    def _enqueue(self, datagram: bytes) -> None:
        with self._lock:
            if self._queued_bytes + len(datagram) + _ENTRY_BYTES > QUEUE_BYTES:
                self._overflows += 1
            else:
                self._queue.append(datagram)
                self._queued_bytes += len(datagram) + _ENTRY_BYTES

    def _dequeue(self) -> bytes | None:
        with self._lock:
            if not self._queue:
                return None
            self._queued_bytes -= len(self._queue[0]) + _ENTRY_BYTES
            return self._queue.popleft()

    def _count_system_overflows(self) -> None:
        if sys.platform == "linux":
            with suppress(OSError, struct.error):  # the socket is closed, or the kernel lacks the counter
                counters = self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size)
                self._system_overflows = _MEMINFO.unpack(counters)[-1]


class UdpSink(Sink):
    """Sends on each datagram that arrives whole."""

    _KINDS = (Kind.DATAGRAM, Kind.IDLE)

    def __init__(self, host: str, port: int) -> None:
        super().__init__()
        try:
            found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
            # Of a name with both kinds of address, most programs listen on IPv4.
            family, *_, target = min(found, key=lambda each: each[0] != socket.AF_INET)
            self._socket = socket.socket(family, socket.SOCK_DGRAM)
        except (OSError, UnicodeError) as error:
            raise InputError(f"--receive: cannot send to {host}: {getattr(error, 'strerror', error)}") from None
        with suppress(OSError):  # macOS sends no datagram larger than this buffer, which starts at 9 kB
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4 * LARGEST_DATAGRAM)
        self._target: tuple[Any, ...] = target
        self._address = _address(host, port)
        self._reassembler = Reassembler()
        self._delivered = self._refused = 0
        self._refusal: str | None = None

    def report(self) -> dict[str, Any]:
        return {
            "kind": "udp sink",
            "address": self._address,
            "datagrams_delivered": self._delivered,
            "datagrams_lost": self._reassembler.lost,
            "datagrams_refused": self._refused,
            "refusal": self._refusal,
            **self._counts,
        }

    def close(self) -> None:
        self._reassembler.drop_unfinished()
        self._socket.close()

    def _take_packet(self, packet: Packet) -> None:
        for datagram in self._reassembler.push(packet):
            try:
                self._socket.sendto(datagram, self._target)
                self._delivered += 1
            except OSError as error:
                self._refused += 1
                self._refusal = error.strerror


def datagram_packet_bytes(format: MessageFormat) -> int:
    return message_bytes(format, LEAST_PACKET_BYTES, "datagrams")


def _address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
