"""RX's input: a thread that keeps reading, so that a busy receiver costs counted samples and never stalls a radio."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from drivers.radio import Radio
from dsp.arrays import ComplexArray
from testbed.link.workers.control_channel import ControlChannel
from testbed.link.workers.streams import NO_SAMPLES, WAIT_MS, IqInput, Pacer
from testbed.scenario import Scenario

_BACKLOG_S, _BACKLOG_FRAMES = 1.2, 4
"""In real time, the delay that RX may build up before it drops samples. It skips frames well before that."""
_MOST_SAMPLES = 1 << 23
"""Caps that backlog at 64 MB."""
_TAKEN_SAMPLES = 1 << 16
"""The receiver is quicker on several frames at once, so it gets up to this many of the samples that wait."""
_GATHERING_S = 0.03
"""In real time it waits this long for them. Woken for every frame, it finds its caches cold and costs a third more."""
_FREE_BACKLOG_SAMPLES = 1 << 18
"""At free pace the source can wait, so a few pieces are enough."""


@dataclass(eq=False)
class Arrival:
    """Samples, and when they came. `gap` is None if none are missing before them, and 0 for an unknown number.

    `dropped` is the number to count as lost. `frame` is the frame that the emulator was passing, and `rate_hz` the
    sample rate of a radio that air holds.
    """

    samples: ComplexArray
    gap: int | None = None
    dropped: int = 0
    frame: int | None = None
    ends: bool = False
    rate_hz: float | None = None
    clock_s: float = 0.0


Source = Callable[[], Arrival]
"""Returns within a moment, with no samples if none have come."""


def from_air(iq_input: IqInput) -> Source:
    def read() -> Arrival:
        received = iq_input.receive()
        if received is None:
            return Arrival(NO_SAMPLES)
        piece, samples, missing = received
        gap = missing if missing or piece.unseen is not None else None
        return Arrival(samples, gap, missing + (piece.unseen or 0), piece.frame, piece.ends, piece.rate_hz)

    return read


def from_radio(radio: Radio, pacer: Pacer | None) -> Source:
    def read() -> Arrival:
        chunk = radio.read(WAIT_MS / 1000)
        if chunk is None:
            return Arrival(NO_SAMPLES, ends=True)
        if pacer:
            pacer.wait_for(len(chunk.samples))
        return Arrival(chunk.samples, chunk.gap, chunk.dropped)

    return read


class InputQueue:
    """A bounded queue of arrivals. When it is full, a real-time source loses samples and any other is made to wait."""

    def __init__(
        self, control: ControlChannel, source: Source, scenario: Scenario, rate_hz: float, *, realtime: bool
    ) -> None:
        self._control = control
        self._source = source
        self._realtime = realtime
        backlog_s = max(_BACKLOG_S, _BACKLOG_FRAMES * scenario.frame_duration_s)
        backlog = max(min(rate_hz * backlog_s, _MOST_SAMPLES), 2 * scenario.frame_duration_s * rate_hz)
        self._capacity = round(backlog) if realtime else _FREE_BACKLOG_SAMPLES
        self._queue: deque[Arrival] = deque()
        self._held = 0
        self._lost: Arrival | None = None
        self._updated = threading.Condition()
        control.in_thread(self._read)

    @property
    def backlog(self) -> float | None:
        """How full the queue is, from 0 to 1, or None for a source that can wait."""
        return min(self._held / self._capacity, 1.0) if self._realtime else None

    def take(self, *, several: bool) -> list[Arrival]:
        """The next arrival and perhaps `several` that follow it with no gap, or none if there is none for a moment."""
        taken: list[Arrival] = []
        with self._updated:
            self._updated.wait_for(lambda: self._queue, WAIT_MS / 1000)
            if several and self._realtime and self._queue:
                due_s = self._queue[0].clock_s + _GATHERING_S - time.monotonic()
                self._updated.wait_for(lambda: self._held >= _TAKEN_SAMPLES or self._queue[-1].ends, due_s)
            enough = self._held - _TAKEN_SAMPLES * several
            while self._queue and not (taken and (self._held <= enough or self._queue[0].gap is not None)):
                taken.append(self._queue.popleft())
                self._held -= len(taken[-1].samples)
            self._updated.notify_all()
        return taken

    def _read(self) -> None:
        while True:
            self._control.check()
            arrival = self._source()
            arrival.clock_s = time.monotonic()
            with self._updated:
                while not self._realtime and self._held >= self._capacity:
                    self._updated.wait(WAIT_MS / 1000)
                    self._control.check()
                self._admit(arrival)
                is_gathering = self._realtime and len(self._queue) > 1 and self._held < _TAKEN_SAMPLES
                if arrival.ends or not is_gathering:
                    self._updated.notify_all()
            if arrival.ends:
                return

    def _admit(self, arrival: Arrival) -> None:
        lost, self._lost = self._lost, None
        if lost:
            arrival.gap = (lost.gap or 0) + (arrival.gap or 0)
            arrival.dropped += lost.dropped
        # Dropping goes on until half the backlog is cleared: many short gaps would leave no frame whole.
        if self._held >= (self._capacity // 2 if lost else self._capacity) and not arrival.ends:
            count = len(arrival.samples)
            if count or arrival.gap is not None:
                self._lost = Arrival(NO_SAMPLES, (arrival.gap or 0) + count, arrival.dropped + count)
        elif len(arrival.samples) or arrival.gap is not None or arrival.ends or not self._queue:
            self._queue.append(arrival)
            self._held += len(arrival.samples)
