"""The channel of some blocks, as a detector takes it."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.detect.taps import Taps, add_path
from dsp.kernels.compile import kernel
from dsp.kernels.functions import Signal, zeros
from dsp.paths import Paths

MOST_GAINS = 1 << 19
"""Blocks are detected in windows of at most this many gains, 4 MB, so that memory does not grow with the frame."""


@dataclass(frozen=True, eq=False)
class Channel:
    """blocks[b, t] = Σ_l gains[b, l, t] · sent[b, (t − delays[l]) mod K] + noise of variance noise_variance[b].

    `planes` holds the gains as kernels read them. `doppler_bins[b, l]` are the lowest and the highest of the whole
    Doppler bins that a tap's paths lie nearest to; MP keeps its B bins to each side of those.
    """

    length: int
    delays: IntArray
    planes: Signal
    doppler_bins: IntArray
    noise_variance: FloatArray

    @classmethod
    def of_paths(cls, paths: Paths, length: int, noise_variance: FloatArray) -> "Channel":
        """From paths (blocks, P) with whole delays, each row with t = 0 at its block's first sample."""
        delay = np.rint(paths.delay).astype(np.int64, order="C")
        delays = np.unique(delay % length)
        shape = len(delay), len(delays)
        channel = cls(length, delays, zeros(*shape, 2, length), np.zeros((*shape, 2), np.int64), noise_variance)
        gain, doppler = paths.gain.astype(complex, order="C"), paths.doppler.astype(float, order="C")
        taps = Taps(length, np.array([len(delays)]), delays, channel.doppler_bins[0], channel.planes[0])
        _add_paths(taps, channel.planes, channel.doppler_bins, gain, delay, doppler)
        return channel

    @property
    def gains(self) -> ComplexArray:
        """(blocks, taps, K)."""
        return self.planes[..., 0, : self.length] + 1j * self.planes[..., 1, : self.length]

    def matrix(self, block: int) -> ComplexArray:
        """The dense (K, K) matrix from a block's sent samples to its received ones."""
        time, planes = np.arange(self.length), self.planes[block, :, :, : self.length]
        matrix = np.zeros((self.length, self.length), complex)
        matrix[time, (time - self.delays[:, None]) % self.length] = planes[:, 0] + 1j * planes[:, 1]
        return matrix


def blocks_in_window(taps: int, length: int) -> int:
    return max(1, MOST_GAINS // (max(taps, 1) * length))


@kernel
def _add_paths(
    like: Taps, planes: Signal, bins: IntArray, gain: ComplexArray, delay: IntArray, doppler: FloatArray
) -> None:
    for block in range(len(gain)):
        taps = Taps(like.length, like.size, like.delay, bins[block], planes[block])
        for tap in range(len(taps.delay)):  # an empty range, until a path widens it
            taps.bins[tap, 0], taps.bins[tap, 1] = 1 << 30, -(1 << 30)
        for path in range(gain.shape[1]):
            own_delay, own_doppler = delay[block, path], doppler[block, path]
            turn = cmath.exp(2j * math.pi * own_doppler * ((taps.length - 1) / 2 - own_delay))
            add_path(taps, own_delay, own_doppler, gain[block, path] * turn, 0j, 0j)
