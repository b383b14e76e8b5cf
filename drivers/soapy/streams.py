"""SoapySDR's streams. Calls return codes and move as few samples as they please, so everything here loops.

A call that spans two of a module's buffers may move samples in the first, time out on the second, and report only the
time-out: SoapyHackRF 0.3.3 does. So calls end on multiples of the MTU, and each may wait for longer than an MTU lasts.
"""

import math
import time
from collections.abc import Callable
from ctypes import byref, c_int, c_longlong, c_size_t, c_void_p

import numpy as np

from drivers.errors import RadioError
from drivers.radio import Chunk, Counters, Side
from drivers.soapy import library as soapy
from drivers.soapy.pacing import TxQueue
from drivers.soapy.timestamps import Timestamps
from dsp.arrays import ComplexArray

CHUNK_S = 0.01
"""The least that RX gathers before passing it on, and the step in which TX waits, so that it sees a stop."""
WAIT_S = 0.1
"""How long a call may wait, beyond two MTUs."""
STALL_S = 3.0
"""A device that moves no sample for this long is taken to be gone."""
_DEFAULT_MTU = 1024
"""SoapySDR's own, for a module that states none."""


class SoapyStream:
    """One direction of channel 0, as complex64. Any other type of buffer would silently fill with garbage."""

    def __init__(self, name: str, handle: int, side: Side, rate_hz: float) -> None:
        self._api = soapy.load()
        self._name = name
        self._side = side
        self._rate_hz = rate_hz
        stream = self._api.SoapySDRDevice_setupStream(handle, soapy.DIRECTION[side], b"CF32", c_size_t(0), 1, None)
        if not stream:
            raise RadioError(f"{name} cannot stream {side.upper()}: {soapy.text(self._api.SoapySDRDevice_lastError())}")
        self._stream = (handle, stream)
        self._mtu: int = self._api.SoapySDRDevice_getStreamMTU(*self._stream) or _DEFAULT_MTU
        self._wait_us = round((WAIT_S + 2 * self._mtu / rate_hz) * 1e6)
        self._flags, self._time_ns = c_int(), c_longlong()
        self._waited_s = 0.0
        flags = time_ns = burst_length = 0  # start now, and do not stop
        if code := self._api.SoapySDRDevice_activateStream(*self._stream, flags, time_ns, burst_length):
            self._api.SoapySDRDevice_closeStream(*self._stream)
            raise self._failure(code)

    def close(self) -> None:
        self._api.SoapySDRDevice_deactivateStream(*self._stream, 0, 0)
        self._api.SoapySDRDevice_closeStream(*self._stream)

    def _note_idle(self, since_s: float) -> None:
        # A call that took longer than it was allowed shows that the host paused, which is no fault of the device's.
        self._waited_s += min(time.monotonic() - since_s, self._wait_us / 1e6)
        if self._waited_s > STALL_S:
            raise RadioError(
                f"{self._name} has moved no {self._side.upper()} samples for {STALL_S:g} s: check its cable and power"
            )

    def _failure(self, code: int) -> RadioError:
        reason = soapy.text(self._api.SoapySDRDevice_lastError()) or soapy.text(self._api.SoapySDR_errToStr(code))
        return RadioError(f"{self._name} failed in {self._side.upper()} ({reason}): check its cable and power")


class TxStream(SoapyStream):
    """Writing stops early once `cancelled` returns True."""

    def __init__(self, name: str, handle: int, rate_hz: float, cancelled: Callable[[], bool]) -> None:
        super().__init__(name, handle, "tx", rate_hz)
        self.queue = TxQueue(rate_hz, self._mtu)
        self._cancelled = cancelled
        self._has_status = True
        self._underflows = 0

    def write(self, samples: ComplexArray, end_burst: bool = False) -> None:
        while len(samples) and not self._cancelled():
            if self.queue.wait_s():
                time.sleep(CHUNK_S)
                continue
            started_s = time.monotonic()
            count = min(len(samples), self._rest_of_buffer())
            self._flags.value = soapy.END_BURST if end_burst and count == len(samples) else 0
            code = self._api.SoapySDRDevice_writeStream(
                *self._stream, byref(c_void_p(samples.ctypes.data)), count, self._flags, 0, self._wait_us
            )
            if code > 0:
                samples, self._waited_s = samples[code:], 0.0
                self.queue.add(code)
            elif code in (0, soapy.TIMEOUT, soapy.UNDERFLOW):
                self._underflows += code == soapy.UNDERFLOW
                self._note_idle(started_s)
            else:
                raise self._failure(code)

    def play_out(self) -> None:
        """Follow what was written with zeros, until it has all been sent."""
        end, zeros = self.queue.written, np.zeros(self._mtu, np.complex64)
        while not self.queue.has_sent(end) and not self._cancelled():
            self.write(zeros)
        self.write(zeros[: self._rest_of_buffer()], end_burst=True)

    def _rest_of_buffer(self) -> int:
        return self._mtu - self.queue.written % self._mtu

    def take_underflows(self) -> int:
        """Underflows since the last call. A driver reports them from a write, as a status, or not at all."""
        while self._has_status:
            code = self._api.SoapySDRDevice_readStreamStatus(*self._stream, c_size_t(), self._flags, self._time_ns, 0)
            self._has_status = code != soapy.NOT_SUPPORTED
            if code != soapy.UNDERFLOW:
                break
            self._underflows += 1
        count, self._underflows = self._underflows, 0
        return count


class RxStream(SoapyStream):
    """Once `overrun` is set, there has been a gap that timestamps cannot size, and the stream must be replaced."""

    def __init__(self, name: str, handle: int, rate_hz: float, counters: Counters, after_gap: bool) -> None:
        self.timestamps = Timestamps(rate_hz)
        super().__init__(name, handle, "rx", rate_hz)
        self.overrun = False
        self._counters = counters
        self._broken = after_gap
        self._flowing = False
        self._chunk_samples = self._mtu * math.ceil(CHUNK_S * rate_hz / self._mtu)
        self._held: Chunk | None = None

    def read(self, timeout_s: float) -> Chunk:
        """Gather the device's small pieces into one chunk, ending it at a gap so that a gap is always at a start."""
        buffer = np.empty(self._chunk_samples, np.complex64)
        filled, gap = 0, None
        if self._held:
            filled, gap = len(self._held.samples), self._held.gap
            buffer[:filled], self._held = self._held.samples, None
        deadline_s = time.monotonic() + timeout_s
        while filled < len(buffer) and not self.overrun:
            count = self._read_into(buffer[filled:])
            if count:
                gap_here = self._gap_before(count)
                if gap_here is not None and filled:
                    self._held = Chunk(buffer[filled : filled + count].copy(), gap_here)
                    break
                gap = gap if filled else gap_here
                filled += count
            elif time.monotonic() >= deadline_s:
                break
        return Chunk(buffer[:filled], gap)

    def _read_into(self, buffer: ComplexArray) -> int:
        started_s = time.monotonic()
        self._flags.value = 0
        pointer = byref(c_void_p(buffer.ctypes.data))
        code: int = self._api.SoapySDRDevice_readStream(
            *self._stream, pointer, len(buffer), self._flags, self._time_ns, self._wait_us
        )
        if code > 0:
            self._waited_s, self._flowing = 0.0, True
            return code
        if code in (soapy.OVERFLOW, soapy.CORRUPTION):
            self._counters.overflows += 1
            self._broken = True
            # The host's clock cannot tell what was lost from what is still queued, so the queue has to go as well.
            self.overrun = self._flowing and not self.timestamps.trusted
        elif code not in (0, soapy.TIMEOUT):
            raise self._failure(code)
        self._note_idle(started_s)
        return 0

    def _gap_before(self, count: int) -> int | None:
        """The gap ahead of the piece just read. Timestamps size it, and show even one that was not announced."""
        announced, self._broken = self._broken, False
        time_ns = self._time_ns.value if self._flags.value & soapy.HAS_TIME else None
        if missing := self.timestamps.missing_before(time_ns, count):
            self._counters.overflows += not announced
            return missing
        return 0 if announced else None
