"""Sampling a stream with a clock that runs a little fast or slow."""

from functools import cache

import numpy as np
from numba import njit

from dsp.arrays import ComplexArray, FloatArray
from dsp.channel.interpolation import HALF_WIDTH, kernel

_FRACTION_BITS = 40
_ONE = 1 << _FRACTION_BITS
"""Times are whole numbers of 1/_ONE samples, so they add up exactly however the stream is cut."""
_PHASE_BITS = 12
_TAPS = 2 * HALF_WIDTH


@cache
def _phases() -> FloatArray:
    """Interpolator taps for each fraction of a sample, every tap twice: for a real and an imaginary part."""
    fraction = (np.arange(1 << _PHASE_BITS) + 0.5) / (1 << _PHASE_BITS)
    return kernel(np.arange(1 - HALF_WIDTH, HALF_WIDTH + 1) - fraction[:, None]).astype(np.float32).repeat(2, axis=1)


@njit(cache=True, nogil=True, error_model="numpy")
def _interpolate(parts: np.ndarray, out: np.ndarray, time: int, step: int, phases: np.ndarray) -> None:
    for n in range(len(out) // 2):
        first = np.uint64(2 * ((time >> _FRACTION_BITS) + 1 - HALF_WIDTH))
        row = np.uint64((time & (_ONE - 1)) >> (_FRACTION_BITS - _PHASE_BITS))
        real = imag = np.float32(0)
        for tap in range(_TAPS):
            real += phases[row, 2 * tap] * parts[first + np.uint64(2 * tap)]
            imag += phases[row, 2 * tap + 1] * parts[first + np.uint64(2 * tap + 1)]
        out[2 * n], out[2 * n + 1] = real, imag
        time += step


class SampleClock:
    """y[n] = x(n / (1 + ppm · 1e-6)), where the offset may change along the way. With none, y is x exactly."""

    def __init__(self) -> None:
        self._held: ComplexArray = np.zeros(HALF_WIDTH, np.complex64)
        self._first = -HALF_WIDTH  # the input index of _held[0]
        self._time = 0  # of the next output

    @property
    def written(self) -> int:
        """How many input samples there have been."""
        return self._first + len(self._held)

    def write(self, samples: ComplexArray) -> None:
        """Append input. No more than 2^22 samples may be left unread."""
        if len(samples):
            self._held = np.concatenate([self._held, samples])

    def read(self, end: int, offset_ppm: float) -> ComplexArray:
        """The output up to input time `end`. Input that has not been written yet counts as silence."""
        step = round(_ONE / (1 + offset_ppm * 1e-6))
        count = max(0, -((self._time - end * _ONE) // step))
        time = self._time - self._first * _ONE
        if step == _ONE and time % _ONE == 0:
            out = self._held[time // _ONE :][:count].copy()
        else:
            out = np.empty(count, np.complex64)
            missing = end + HALF_WIDTH - self.written
            held = np.pad(self._held, (0, missing)) if missing > 0 else self._held
            _interpolate(held.view(np.float32), out.view(np.float32), time, step, _phases())
        self._time += count * step
        spent = self._time // _ONE - HALF_WIDTH - self._first
        self._held, self._first = self._held[spent:], self._first + spent
        return out
