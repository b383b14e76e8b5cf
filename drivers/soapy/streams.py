"""SoapySDR's streams. Calls return codes and move as few samples as they please, so everything here loops."""

import time
from collections.abc import Callable
from ctypes import byref, c_int, c_longlong, c_size_t, c_void_p

import numpy as np

from drivers.errors import RadioError
from drivers.radio import Chunk, Counters, Side
from drivers.soapy import library as soapy
from dsp.arrays import ComplexArray

CHUNK_S = 0.01
WAIT_US = 100_000
STALL_S = 3.0
"""A device that moves no sample for this long is taken to be gone."""


class Stream:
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
        self._flags, self._time_ns = c_int(), c_longlong()
        self._waited_s = 0.0
        if code := self._api.SoapySDRDevice_activateStream(*self._stream, 0, 0, 0):
            self._api.SoapySDRDevice_closeStream(*self._stream)
            raise self._failure(code)

    def close(self) -> None:
        self._api.SoapySDRDevice_deactivateStream(*self._stream, 0, 0)
        self._api.SoapySDRDevice_closeStream(*self._stream)

    def _note_idle(self, since_s: float) -> None:
        self._waited_s += time.monotonic() - since_s
        if self._waited_s > STALL_S:
            raise RadioError(
                f"{self._name} has moved no {self._side.upper()} samples for {STALL_S:g} s: check its cable and power"
            )

    def _failure(self, code: int) -> RadioError:
        reason = soapy.text(self._api.SoapySDRDevice_lastError()) or soapy.text(self._api.SoapySDR_errToStr(code))
        return RadioError(f"{self._name} failed in {self._side.upper()} ({reason}): check its cable and power")


class TxStream(Stream):
    def __init__(self, name: str, handle: int, rate_hz: float) -> None:
        super().__init__(name, handle, "tx", rate_hz)
        self.mtu: int = self._api.SoapySDRDevice_getStreamMTU(*self._stream) or 1024
        self._has_status = True
        self._underflows = 0

    def write(self, samples: ComplexArray, cancelled: Callable[[], bool], end_burst: bool = False) -> None:
        while len(samples) and not cancelled():
            started_s = time.monotonic()
            count = min(len(samples), self.mtu)
            self._flags.value = soapy.END_BURST if end_burst and count == len(samples) else 0
            code = self._api.SoapySDRDevice_writeStream(
                *self._stream, byref(c_void_p(samples.ctypes.data)), count, self._flags, 0, WAIT_US
            )
            if code > 0:
                samples, self._waited_s = samples[code:], 0.0
            elif code in (0, soapy.TIMEOUT, soapy.UNDERFLOW):
                self._underflows += code == soapy.UNDERFLOW
                self._note_idle(started_s)
            else:
                raise self._failure(code)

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


class RxStream(Stream):
    def __init__(self, name: str, handle: int, rate_hz: float, counters: Counters, after_gap: bool) -> None:
        super().__init__(name, handle, "rx", rate_hz)
        self._counters = counters
        self._broken = after_gap
        self._next_ns: float | None = None
        self._held: Chunk | None = None

    def read(self, timeout_s: float) -> Chunk:
        """Gather the device's small pieces into one chunk, ending it at a gap so that a gap is always at a start."""
        buffer = np.empty(max(1024, round(CHUNK_S * self._rate_hz)), np.complex64)
        filled, gap = 0, None
        if self._held:
            filled, gap = len(self._held.samples), self._held.gap
            buffer[:filled], self._held = self._held.samples, None
        deadline_s = time.monotonic() + timeout_s
        while filled < len(buffer):
            count = self._read_into(buffer[filled:], max(0.0, deadline_s - time.monotonic()))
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

    def _read_into(self, buffer: ComplexArray, timeout_s: float) -> int:
        started_s = time.monotonic()
        self._flags.value = 0
        pointer = byref(c_void_p(buffer.ctypes.data))
        code: int = self._api.SoapySDRDevice_readStream(
            *self._stream, pointer, len(buffer), self._flags, self._time_ns, round(timeout_s * 1e6)
        )
        if code > 0:
            self._waited_s = 0.0
            return code
        if code in (soapy.OVERFLOW, soapy.CORRUPTION):
            self._counters.overflows += 1
            self._broken = True
        elif code not in (0, soapy.TIMEOUT):
            raise self._failure(code)
        self._note_idle(started_s)
        return 0

    def _gap_before(self, count: int) -> int | None:
        """The gap ahead of the piece just read. Timestamps size it, and show even one that was not announced."""
        announced, self._broken = self._broken, False
        expected_ns, self._next_ns = self._next_ns, None
        if self._flags.value & soapy.HAS_TIME:
            self._next_ns = self._time_ns.value + count * 1e9 / self._rate_hz
            missing = 0 if expected_ns is None else round((self._time_ns.value - expected_ns) * 1e-9 * self._rate_hz)
            if missing > 1:  # one sample may be the rounding of a timestamp
                self._counters.overflows += not announced
                return missing
        return 0 if announced else None
