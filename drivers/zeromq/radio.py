"""Plain IQ to and from GNU Radio's ZeroMQ blocks: little-endian complex64, with no framing of ours."""

import threading

import numpy as np
import zmq

from drivers.device import Device
from drivers.errors import RadioError
from drivers.radio import Chunk, Radio, Side
from drivers.zeromq.tags import split_tags
from dsp.arrays import ComplexArray

SAMPLE = np.dtype("<c8")
MESSAGE_SAMPLES = 4096
"""GNU Radio's sources refuse a message that is not a whole number of samples, and copy long ones slowly."""
QUEUE_MESSAGES = {"tx": 16, "rx": 1000}
MAX_MESSAGE_BYTES = 16 << 20
CHUNK_BYTES = 1 << 18
WAIT_MS = 100
TAIL_SAMPLES = 8 * MESSAGE_SAMPLES
"""Zeros that push the last frame through the flowgraph's filters and part-filled buffers."""
DRAIN_WAIT_MS = 2000


class ZmqRadio(Radio):
    """TX pushes, or publishes with the `pub` option. RX takes from a PUSH sink or a PUB sink, whichever it meets."""

    def __init__(self, device: Device, sides: set[Side]) -> None:
        super().__init__()
        self._device = device
        self._context = zmq.Context()
        self._silent = threading.Event()
        self._tx_lock, self._rx_lock = threading.Lock(), threading.Lock()
        self._poller = zmq.Poller()
        self._partial = b""
        self._next_offset: int | None = None
        self._held: Chunk | None = None
        pattern = zmq.PUB if "pub" in device.options else zmq.PUSH
        try:
            if "tx" in sides:
                self._out = self._open(pattern, "tx")
            if "rx" in sides:
                # ZeroMQ's handshake turns away the wrong kind of socket, so trying both spares the user a setting.
                kinds = [zmq.SUB if pattern == zmq.PUB else zmq.PULL]
                if not device.binds("rx") and not device.options & {"push", "pub"}:
                    kinds.append(zmq.SUB)
                for kind in kinds:
                    self._poller.register(self._open(kind, "rx"), zmq.POLLIN)
        except zmq.ZMQError as error:
            self._context.destroy()
            raise RadioError(f"cannot open {device} ({error.strerror}): choose another address") from None

    def _open(self, kind: int, side: Side) -> zmq.Socket:
        socket = self._context.socket(kind)
        socket.hwm = QUEUE_MESSAGES["rx" if kind == zmq.PUB else side]  # a full PUB socket drops where PUSH waits
        socket.linger = 0
        socket.maxmsgsize = MAX_MESSAGE_BYTES
        socket.ipv6 = "[" in self._device.address
        if kind == zmq.SUB:
            socket.subscribe(b"")
        (socket.bind if self._device.binds(side) else socket.connect)(self._device.address)
        return socket

    def write(self, samples: ComplexArray) -> None:
        self._send(samples, patience_ms=None)

    def drain(self) -> None:
        self._send(np.zeros(TAIL_SAMPLES, SAMPLE), DRAIN_WAIT_MS)
        with self._tx_lock:
            if not self._context.closed:
                self._out.linger = DRAIN_WAIT_MS

    def _send(self, samples: ComplexArray, patience_ms: int | None) -> None:
        """With no patience stated, wait for as long as it takes the user to start the flowgraph."""
        data = np.ascontiguousarray(samples, SAMPLE)
        with self._tx_lock:
            while len(data) and not self._silent.is_set():
                if self._out.poll(patience_ms or WAIT_MS, zmq.POLLOUT):
                    self._out.send(data[:MESSAGE_SAMPLES].tobytes())
                    data = data[MESSAGE_SAMPLES:]
                elif patience_ms:
                    return

    def read(self, timeout_s: float = 0.1) -> Chunk | None:
        with self._rx_lock:
            if self._context.closed:
                return None
            pieces, self._held = [self._held] if self._held else [], None
            size = 0
            while size < CHUNK_BYTES and (ready := self._poller.poll(0 if pieces else round(timeout_s * 1000))):
                piece = self._unpack(ready[0][0].recv_multipart()[-1])  # a PUB key is a part of its own, ahead
                if piece.gap and pieces:
                    self._held = piece
                    break
                pieces.append(piece)
                size += piece.samples.nbytes + 1
        if not pieces:
            return Chunk(np.empty(0, np.complex64))
        return Chunk(np.concatenate([piece.samples for piece in pieces]), pieces[0].gap, pieces[0].dropped)

    def _unpack(self, message: bytes) -> Chunk:
        if tagged := split_tags(message):
            offset, data = tagged
            missing = 0 if self._next_offset is None else offset - self._next_offset
            self._next_offset = offset + len(data) // SAMPLE.itemsize
            self.counters.overflows += missing > 0
            return Chunk(np.frombuffer(data, SAMPLE), missing if missing > 0 else None, max(missing, 0))
        data = self._partial + message
        whole = len(data) // SAMPLE.itemsize
        self._partial = data[whole * SAMPLE.itemsize :]
        return Chunk(np.frombuffer(data, SAMPLE, whole))

    def silence(self) -> None:
        self._silent.set()

    def resume(self) -> None:
        if not self._context.closed:
            self._silent.clear()

    def close(self) -> None:
        self.silence()
        with self._tx_lock, self._rx_lock:
            self._context.destroy()
