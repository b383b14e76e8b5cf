"""A worker's IQ sockets, and the pace of a stream that no radio clocks."""

import time

import numpy as np
import zmq

from dsp.arrays import ComplexArray
from testbed.link.wire import sockets
from testbed.link.wire.codec import WireError
from testbed.link.wire.iq import MAX_PIECE_SAMPLES, Piece, send_piece, unpack_piece
from testbed.link.wire.keys import load_keys
from testbed.link.wire.orders import Setup
from testbed.link.workers.control_channel import ControlChannel
from testbed.scenario import Scenario

WAIT_MS = 50
NO_SAMPLES: ComplexArray = np.empty(0, np.complex64)
_PIECE_S = 0.05
"""In real time, the most air time in one message."""
_QUEUE_S = 0.1
_LEAST_QUEUED_PIECES, _MOST_QUEUED_SAMPLES = 4, 1 << 20
_LATE_S = 0.25
"""A paced stream that is further behind than this counts an underflow, and does not try to catch up."""
_SHORTEST_SLEEP_S = 0.06
"""Short frames then go in bursts. A process that wakes for every one finds its caches cold."""


def piece_samples(scenario: Scenario) -> int:
    """A long or slow frame travels in pieces, so that displays keep moving and a stop is seen."""
    if scenario.run.pace == "free":
        return MAX_PIECE_SAMPLES
    return int(np.clip(scenario.radio_rate_hz * _PIECE_S, 1, MAX_PIECE_SAMPLES))


def queue_pieces(scenario: Scenario, *, to_rx: bool) -> int:
    """Enough for each end of a socket to ride out a moment in which the other's thread does not run. Air drops what
    does not fit on the way to RX, so that queue also holds the burst with which a late TX catches up."""
    seconds = _QUEUE_S + _LATE_S * (to_rx and scenario.run.pace == "realtime")
    usual = min(piece_samples(scenario), scenario.frame_format().samples)
    return int(np.clip(scenario.radio_rate_hz * seconds / usual, _LEAST_QUEUED_PIECES, _MOST_QUEUED_SAMPLES / usual))


def listen_for_air(control: ControlChannel, setup: Setup, kind: int) -> tuple[zmq.Socket, str]:
    queue = queue_pieces(setup.scenario, to_rx=setup.role == "rx")
    endpoint = control.sockets.bind(kind, setup.iq_address, load_keys(setup.keys), queue)
    return endpoint, sockets.bound_address(endpoint)


class IqOutput:
    """Sends pieces. Where `may_drop`, one that finds the queue full is dropped, and RX sees the index jump."""

    def __init__(self, control: ControlChannel, endpoint: zmq.Socket, *, may_drop: bool = False) -> None:
        self._control = control
        self._socket = endpoint
        self._may_drop = may_drop
        self._unseen: int | None = None
        self.index = 0
        self.rate_hz: float | None = None
        endpoint.sndtimeo = 0 if may_drop else WAIT_MS

    def send(self, samples: ComplexArray, frame: int | None = None, config: int = 0, starts: bool = False) -> None:
        for start in range(0, len(samples) or self._unseen is not None, MAX_PIECE_SAMPLES):
            part = samples[start : start + MAX_PIECE_SAMPLES]
            piece = Piece(self.index, frame, config, starts and not start, self._unseen, rate_hz=self.rate_hz)
            while not (sent := send_piece(self._socket, piece, part)) and not self._may_drop:
                self._control.check()
            self._unseen = None if sent else self._unseen
            self.index += len(part)

    def skip(self, count: int, estimate: int) -> None:
        """Pass on a radio's gap, which is of unknown length if `count` is 0."""
        self.index += count
        if not count:
            self._unseen = (self._unseen or 0) + estimate

    def end(self) -> None:
        self._socket.sndtimeo = WAIT_MS
        while not send_piece(self._socket, Piece(self.index, ends=True), NO_SAMPLES):
            self._control.check()


class IqInput:
    """Takes pieces, and turns away whatever is malformed or belongs to an earlier part of the stream."""

    def __init__(self, control: ControlChannel, endpoint: zmq.Socket) -> None:
        self._control = control
        self._socket = endpoint
        self._index = 0
        endpoint.rcvtimeo = WAIT_MS

    def receive(self) -> tuple[Piece, ComplexArray, int] | None:
        """The next piece, its samples and the number missing before them; None if none comes soon."""
        try:
            piece, samples = unpack_piece(self._socket.recv_multipart())
            if piece.index < self._index:
                raise WireError(f"IQ from sample {piece.index}, when the stream is at {self._index}")
        except zmq.Again:
            return None
        except WireError as error:
            self._control.rejections.add(error)
            return None
        missing, self._index = piece.index - self._index, piece.index + len(samples)
        return piece, samples, missing


class Pacer:
    """Stands in for a sample clock. `late` counts the times that the stream fell too far behind to catch up."""

    def __init__(self, control: ControlChannel, rate_hz: float) -> None:
        self._control = control
        self._rate_hz = rate_hz
        self._due_s: float | None = None
        self.late = 0

    def wait_for(self, samples: int) -> None:
        """Return when that many more samples would have gone by."""
        now_s = time.monotonic()
        if self._due_s is None or now_s - self._due_s > _LATE_S:
            self.late += self._due_s is not None
            self._due_s = now_s
        self._due_s += samples / self._rate_hz
        if self._due_s > now_s:
            self._control.halted.wait(max(self._due_s - now_s, _SHORTEST_SLEEP_S))
