"""The channel of some blocks, as a detector takes it."""

import cmath
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.detect.taps import Taps, add_path
from dsp.kernels.compile import kernel
from dsp.kernels.functions import Signal, planes, zeros
from dsp.paths import Paths

MOST_GAINS = 1 << 19
"""Blocks are detected in windows of at most this many gains, 4 MB, so that memory does not grow with the frame."""
_PROMINENT = 0.2
"""A Doppler bin with this share of the power of a tap's strongest is taken to hold a path."""

KernelChannel = tuple[IntArray, IntArray, IntArray, Signal, FloatArray]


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

    @classmethod
    def of_gains(cls, delays: IntArray, gains: ComplexArray, noise_variance: FloatArray) -> "Channel":
        """From `gains` (blocks, taps, K) at whole `delays`, which may repeat."""
        blocks, _, length = gains.shape
        distinct, taps = np.unique(np.asarray(delays, np.int64) % length, return_inverse=True)
        summed = np.zeros((blocks, len(distinct), length), np.complex64)
        for own, tap in enumerate(taps):
            summed[:, tap] += gains[:, own]
        spectra, bins = abs(np.fft.fft(summed)) ** 2, np.rint(np.fft.fftfreq(length) * length).astype(np.int64)
        is_path = spectra > _PROMINENT * spectra.max(axis=-1, keepdims=True)
        is_path[..., 0] |= ~is_path.any(axis=-1)
        span = np.where(is_path, bins, length).min(axis=-1), np.where(is_path, bins, -length).max(axis=-1)
        return cls(length, distinct, planes(summed), np.stack(span, axis=-1), np.array(noise_variance, float))

    @property
    def capacity(self) -> int:
        return tap_capacity(len(self.delays))

    def for_kernels(self) -> KernelChannel:
        """The number of taps, as an array, then the delays, Doppler bins, planes and noise variances."""
        return np.array([len(self.delays)]), self.delays, self.doppler_bins, self.planes, self.noise_variance

    @cached_property
    def gains(self) -> ComplexArray:
        """(blocks, taps, K)."""
        return self.planes[..., 0, : self.length] + 1j * self.planes[..., 1, : self.length]

    def matrix(self, block: int) -> ComplexArray:
        """The dense (K, K) matrix from a block's sent samples to its received ones."""
        time, own = np.arange(self.length), self.planes[block, :, :, : self.length]
        matrix = np.zeros((self.length, self.length), complex)
        matrix[time, (time - self.delays[:, None]) % self.length] = own[:, 0] + 1j * own[:, 1]
        return matrix


def tap_capacity(taps: int) -> int:
    """The taps to make room for, with some to spare, so that a workspace serves again when their number changes."""
    return 1 << (taps | 15).bit_length()


def blocks_in_window(taps: int, length: int) -> int:
    return max(1, MOST_GAINS // (max(taps, 1) * length))


@kernel
def _add_paths(
    like: Taps, gains: Signal, bins: IntArray, gain: ComplexArray, delay: IntArray, doppler: FloatArray
) -> None:
    for block in range(len(gain)):
        taps = Taps(like.length, like.size, like.delay, bins[block], gains[block])
        for tap in range(len(taps.delay)):  # an empty range, until a path widens it
            taps.bins[tap, 0], taps.bins[tap, 1] = 1 << 30, -(1 << 30)
        for path in range(gain.shape[1]):
            own_delay, own_doppler = delay[block, path], doppler[block, path]
            turn = cmath.exp(2j * math.pi * own_doppler * ((taps.length - 1) / 2 - own_delay))
            add_path(taps, own_delay, own_doppler, gain[block, path] * turn, 0j, 0j)
