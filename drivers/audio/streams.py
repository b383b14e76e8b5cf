"""A card's two streams of mono sound. PortAudio calls back on its own thread, and a queue lies between."""

import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np

from drivers.audio import library
from drivers.errors import RadioError, RadioSetupError
from drivers.radio import Counters, Side
from dsp.arrays import FloatArray

LATENCY_S = 0.3
"""The card's own buffer. With 0.1 s, a busy machine loses samples."""
_BLOCK_S = 0.05
_PLAYBACK_QUEUE_S = 0.4
_CAPTURE_QUEUE_S = 2.0
TRANSIT_S = _PLAYBACK_QUEUE_S + 3 * LATENCY_S
"""The longest from a write to the read that hears it: the queue, the two cards' buffers and a sound server's."""
_STALL_S = 5.0
"""A card that has not called back for this long has gone. A sound server may take 2 s to wake one."""


class _Stream:
    def __init__(self, title: str, side: Side, index: int, rate_hz: float, counters: Counters) -> None:
        self._title, self._index, self._rate_hz, self._counters = title, index, rate_hz, counters
        self._kind, self._library = library.KINDS[side], library.load()
        self._stream: Any = None
        self._changed = threading.Condition()
        self._queued, self._called_s, self._waited_s, self._latency_s = 0, 0.0, 0.0, LATENCY_S
        try:
            getattr(self._library, f"check_{self._kind}_settings")(index, 1, "float32", samplerate=rate_hz)
        except self._library.PortAudioError as error:
            raise RadioSetupError(f"{title} has no {self._kind} at {rate_hz:g} S/s: {error}") from None

    def stop(self) -> None:
        """At once. The next use starts it again."""
        stream, self._stream = self._stream, None
        if stream is not None:
            with suppress(self._library.PortAudioError):
                stream.close()

    def _start(self) -> None:
        self._called_s, self._waited_s = time.monotonic(), 0.0
        make = getattr(self._library, f"{self._kind.title()}Stream")
        block = round(_BLOCK_S * self._rate_hz)
        try:
            self._stream = make(self._rate_hz, block, self._index, 1, "float32", LATENCY_S, callback=self._callback)
            self._latency_s = max(self._stream.latency, LATENCY_S)
            self._stream.start()
        except self._library.PortAudioError as error:
            self.stop()
            raise RadioError(f"{self._title} cannot be opened ({error}): close what else is using it") from None

    def _callback(self, data: FloatArray, count: int, times: Any, status: Any) -> None:
        with self._changed:
            now_s = time.monotonic()
            self._exchange(data[:, 0], status, now_s - self._called_s)
            self._called_s, self._waited_s = now_s, 0.0
            self._changed.notify_all()

    def _exchange(self, sound: FloatArray, status: Any, pause_s: float) -> None:
        """Fill or take a block, `pause_s` after the last."""
        raise NotImplementedError

    def _wait(self, seconds: float) -> None:
        """For a callback. The time that this process itself was not let run is not held against the card."""
        self._waited_s += seconds
        if not self._changed.wait(seconds) and self._waited_s > _STALL_S:
            raise RadioError(f"{self._title} has stopped: check that it is plugged in, and the sound server running")


class Playback(_Stream):
    def __init__(self, title: str, index: int, rate_hz: float, counters: Counters) -> None:
        super().__init__(title, "tx", index, rate_hz, counters)
        self._queue: deque[FloatArray] = deque()
        self._control, self._lead_in = threading.Lock(), 0
        self._is_sending = self._is_dry = self.is_silent = False

    def write(self, sound: FloatArray) -> None:
        with self._control:
            if self.is_silent:
                return
            if not self._is_sending:  # the card fills its buffer at once, and an amplifier takes a moment to wake
                self._lead_in = round((LATENCY_S + _PLAYBACK_QUEUE_S) * self._rate_hz)
                self._add(np.zeros(self._lead_in, np.float32))
            self._add(sound)
            self._is_sending = True
            if self._stream is None:
                self._start()
        self._wait_until_queued(_PLAYBACK_QUEUE_S * self._rate_hz)

    def drain(self) -> None:
        if self._is_sending:
            self._is_sending = False
            self._add(np.zeros(round(2 * LATENCY_S * self._rate_hz), np.float32))  # pushes the last out of the buffers
            self._wait_until_queued(0)

    def silence(self) -> None:
        with self._control:
            with self._changed:
                self.is_silent, self._is_sending, self._queued = True, False, 0
                self._queue.clear()
                self._changed.notify_all()
            self.stop()

    def _add(self, sound: FloatArray) -> None:
        with self._changed:
            if not self.is_silent:
                self._queue.append(sound)
                self._queued += len(sound)

    def _wait_until_queued(self, samples: float) -> None:
        with self._changed:
            while self._queued > samples:
                self._wait(2 * _BLOCK_S)

    def _exchange(self, sound: FloatArray, status: Any, pause_s: float) -> None:
        filled = 0
        while self._queue and filled < len(sound):
            piece, room = self._queue.popleft(), len(sound) - filled
            if len(piece) > room:
                self._queue.appendleft(piece[room:])
            sound[filled : filled + len(piece)] = piece[:room]
            filled += min(len(piece), room)
        sound[filled:] = 0
        self._queued, self._lead_in = self._queued - filled, self._lead_in - filled
        # If the whole process was held up, a sound server's word of the underflow comes too late to be passed on.
        was_late = self._lead_in < 0 and (bool(status.output_underflow) or pause_s > self._latency_s)
        was_dry, self._is_dry = self._is_dry, filled < len(sound) or was_late
        self._counters.underflows += self._is_sending and self._is_dry and not was_dry


class Capture(_Stream):
    def __init__(self, title: str, index: int, rate_hz: float, counters: Counters) -> None:
        super().__init__(title, "rx", index, rate_hz, counters)
        self._queue: deque[tuple[FloatArray, int | None, int]] = deque()
        self._gap: int | None = None
        self._dropped = 0

    def read(self, timeout_s: float) -> tuple[FloatArray, int | None, int]:
        """The next block, if one comes in time, with a `Chunk`'s `gap` and `dropped`."""
        if self._stream is None:
            self._start()
        with self._changed:
            if not self._queue:
                self._wait(timeout_s)
            block = self._queue.popleft() if self._queue else (np.empty(0, np.float32), None, 0)
            self._queued -= len(block[0])
            return block

    def _exchange(self, sound: FloatArray, status: Any, pause_s: float) -> None:
        # Once the queue is full, blocks are dropped until it is half empty: many short gaps would leave no frame whole.
        is_full = self._queued >= _CAPTURE_QUEUE_S * self._rate_hz / (1 if self._gap is None else 2)
        self._counters.overflows += self._gap is None and bool(is_full or status.input_overflow)
        if status.input_overflow:  # the card does not say how much it lost, so the host's clock does
            self._gap = 0
            self._dropped += max(round(pause_s * self._rate_hz) - len(sound), 1)
        if is_full:
            self._dropped += len(sound)
            self._gap = 0 if self._gap == 0 else self._dropped
            return
        self._queue.append((sound.copy(), self._gap, self._dropped))
        self._queued, self._gap, self._dropped = self._queued + len(sound), None, 0
