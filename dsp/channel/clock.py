"""Sampling a stream with a clock that runs a little fast or slow."""

from functools import cache

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.channel import interpolation
from dsp.channel.interpolation import HALF_WIDTH
from dsp.kernels.compile import kernel
from dsp.kernels.simd import LANES, load, total

_FRACTION_BITS = 40
_ONE = 1 << _FRACTION_BITS
"""Times are whole numbers of 1/_ONE samples, so they add up exactly however the stream is cut."""
PHASE_BITS = 12


@cache
def interpolator_phases() -> FloatArray:
    """The interpolator's taps for each fraction of a sample, end to end. Each set fills one vector."""
    fraction = (np.arange(1 << PHASE_BITS) + 0.5) / (1 << PHASE_BITS)
    return interpolation.kernel(np.arange(LANES) + 1 - HALF_WIDTH - fraction[:, None]).astype(np.float32).ravel()


@kernel
def _interpolate(held: np.ndarray, out: np.ndarray, time: int, step: int, phases: np.ndarray) -> None:
    for n in range(len(out)):
        phase = (time & (_ONE - 1)) >> (_FRACTION_BITS - PHASE_BITS)
        out[n] = total(load(held, (time >> _FRACTION_BITS) + 1 - HALF_WIDTH) * load(phases, phase * LANES))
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
            _interpolate(held, out, time, step, interpolator_phases())
        self._time += count * step
        spent = self._time // _ONE - HALF_WIDTH - self._first
        self._held, self._first = self._held[spent:], self._first + spent
        return out
