"""The resampling that undoes motion.

A sender that closes at the share a of the wave's speed is heard as x((1 + a)·t) · e^(j2π·fc·a·t). Reading the stream
at t = n / (1 + a) leaves only a carrier offset. If the speed changes, the carrier's phase says by how much: each extra
cycle has brought the signal one carrier period earlier.
"""

import math
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from dsp.arrays import ComplexArray, FloatArray
from dsp.channel.interpolation import HALF_WIDTH, kernel

_PHASES = 1024
"""Fractions of a sample that the interpolator is tabulated at. The error is then under −60 dB."""
_PIECE = 1 << 14
"""Samples interpolated at a time: their windows take 2 MB."""


@cache
def _filters() -> FloatArray:
    return kernel(np.arange(1 - HALF_WIDTH, HALF_WIDTH + 1) - np.arange(_PHASES)[:, None] / _PHASES).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Warp:
    """`scale` is a at the start. By each of `times`, a change in speed has added so many `cycles` to the `carrier`,
    which is in cycles a sample. Times count resampled samples, and the last speed holds beyond them."""

    scale: float
    carrier: float
    times: FloatArray = field(default_factory=lambda: np.arange(2.0))
    cycles: FloatArray = field(default_factory=lambda: np.zeros(2))

    @property
    def last_shift(self) -> float:
        """What the change in speed has added to the Doppler shift by the end, in cycles a sample."""
        return float((self.cycles[-1] - self.cycles[-2]) / (self.times[-1] - self.times[-2]))

    def cycles_at(self, time: ArrayLike) -> FloatArray:
        at = np.asarray(time, float)
        return np.interp(at, self.times, self.cycles) + self.last_shift * np.maximum(at - self.times[-1], 0)

    def position(self, time: ArrayLike) -> FloatArray:
        """Where a resampled sample lies among the received ones."""
        return np.divide(time, 1 + self.scale) - self.cycles_at(time) / self.carrier

    def span(self, count: int) -> int:
        """How many received samples it takes to make `count`."""
        return math.ceil(self.position(count)) + HALF_WIDTH

    def apply(self, samples: ComplexArray, count: int) -> ComplexArray:
        """The first `count` resampled samples. What lies outside `samples` reads as zero."""
        padded = np.pad(samples, (HALF_WIDTH - 1, max(self.span(count) - len(samples), 0) + 1))
        windows, out = sliding_window_view(padded, 2 * HALF_WIDTH), np.empty(count, np.complex64)
        for first in range(0, count, _PIECE):
            time = np.arange(first, min(first + _PIECE, count))
            whole, phase = np.divmod(np.rint(self.position(time) * _PHASES).astype(np.int64), _PHASES)
            out[first : first + _PIECE] = np.einsum("nk,nk->n", windows[whole], _filters()[phase])
        if self.cycles.any():
            out *= np.exp(-2j * np.pi * self.cycles_at(np.arange(count)))
        return out
