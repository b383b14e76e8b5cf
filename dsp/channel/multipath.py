"""The MLMD channel as a streaming linear convolution, by overlap and add."""

import numpy as np
from numba import njit

from dsp.arrays import ComplexArray
from dsp.channel.interpolation import HALF_WIDTH, kernel
from dsp.paths import Paths

TILE = 128
"""Input is convolved in tiles counted from each change of paths, so every sum is the same under any chunking."""

_TAPS = 2 * HALF_WIDTH
_OFFSETS = np.arange(HALF_WIDTH, -HALF_WIDTH, -1)


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def _scatter(
    parts: np.ndarray,
    sums: np.ndarray,
    gain: np.ndarray,
    doppler: np.ndarray,
    lag: np.ndarray,
    fractional: np.ndarray,
    taps: np.ndarray,
) -> None:
    """Add each path's echo of whole tiles to `sums`, and turn `gain` on. Real and imaginary parts alternate."""
    width = 2 * TILE
    cosine = np.empty((len(gain), width), np.float32)
    sine = np.empty((len(gain), width), np.float32)
    tile_turn = np.empty(len(gain), np.complex128)
    for path in range(len(gain)):
        step, turn = np.exp(2j * np.pi * doppler[path]), 1 + 0j
        for n in range(TILE):
            cosine[path, 2 * n] = cosine[path, 2 * n + 1] = turn.real
            sine[path, 2 * n] = sine[path, 2 * n + 1] = turn.imag
            turn *= step
        tile_turn[path] = turn

    quadrature = np.empty(width, np.float32)
    shifted = np.zeros(width + 4 * _TAPS, np.float32)
    for tile in range(len(parts) // width):
        first = np.uint64(tile * width)
        for n in range(TILE):
            quadrature[2 * n] = -parts[first + np.uint64(2 * n + 1)]
            quadrature[2 * n + 1] = parts[first + np.uint64(2 * n)]
        for path in range(len(gain)):
            real, imag = np.float32(gain[path].real), np.float32(gain[path].imag)
            gain[path] *= tile_turn[path]
            for i in range(width):
                c, s = cosine[path, i], sine[path, i]
                shifted[2 * _TAPS + i] = (real * c - imag * s) * parts[first + np.uint64(i)] + (
                    real * s + imag * c
                ) * quadrature[i]
            target = first + np.uint64(2 * lag[path])
            if fractional[path]:
                for i in range(width + 2 * _TAPS):
                    total = np.float32(0)
                    for tap in range(_TAPS):
                        total += taps[path, tap] * shifted[i + 2 * tap + 2]
                    sums[target + np.uint64(i)] += total
            else:
                for i in range(width):
                    sums[target + np.uint64(i)] += shifted[2 * _TAPS + i]


class Multipath:
    """Each input sample passes through the paths in force when it went in, so a frame's echoes keep its own channel.

    Delays and Dopplers are in samples of this stream, and no delay is negative.
    """

    def __init__(self) -> None:
        self._waiting: ComplexArray = np.empty(0, np.complex64)
        # The unfinished output. It starts HALF_WIDTH before the first waiting sample: an interpolator reaches back.
        self._sums: ComplexArray = np.zeros(HALF_WIDTH, np.complex64)
        self._to_discard = HALF_WIDTH
        self._load(Paths(np.ones(1, complex), np.zeros(1), np.zeros(1)))

    def set(self, paths: Paths) -> ComplexArray:
        """Use `paths` from the next input sample, their t = 0. Returns the output that this completes."""
        finished = self._convolve_waiting()
        self._load(paths)
        return finished

    def push(self, samples: ComplexArray) -> ComplexArray:
        """Take complex64 input, and return the output that no later input can change."""
        if len(self._waiting):
            samples = np.concatenate([self._waiting, samples])
        whole = len(samples) - len(samples) % TILE
        self._waiting = samples[whole:].copy()
        return self._convolve(samples[:whole], whole)

    def flush(self) -> ComplexArray:
        """The rest of the output, up to the time of the last input."""
        count = len(self._waiting)
        gain = self._gain * np.exp(2j * np.pi * self._doppler * count)
        rest = np.concatenate([self._convolve_waiting(), self._sums[self._to_discard : HALF_WIDTH]])
        self._gain, self._to_discard = gain, HALF_WIDTH
        return rest

    def _load(self, paths: Paths) -> None:
        nearest = np.rint(paths.delay)
        self._fractional = np.abs(paths.delay - nearest) > 1e-6
        self._taps = np.zeros((len(paths), _TAPS), np.float32)
        start = nearest + HALF_WIDTH
        if self._fractional.any():
            below = np.floor(paths.delay)
            self._taps[:] = kernel(_OFFSETS - (paths.delay - below)[:, None])
            start = np.where(self._fractional, below + 1, start)
        self._lag = start.astype(np.int64)
        self._reach = int(self._lag.max(initial=0)) + _TAPS
        self._gain = np.array(paths.gain, np.complex128)
        self._doppler = np.array(paths.doppler, np.float64)

    def _convolve_waiting(self) -> ComplexArray:
        count = len(self._waiting)
        tile = np.zeros(TILE if count else 0, np.complex64)
        tile[:count], self._waiting = self._waiting, tile[:0]
        return self._convolve(tile, count)

    def _convolve(self, tiles: ComplexArray, count: int) -> ComplexArray:
        """Convolve `tiles`, of which `count` samples are input and the others padding."""
        if not count:
            return np.empty(0, np.complex64)
        sums = np.zeros(max(len(tiles) + self._reach, len(self._sums), count + HALF_WIDTH), np.complex64)
        sums[: len(self._sums)] = self._sums
        parts, sum_parts = tiles.view(np.float32), sums.view(np.float32)
        _scatter(parts, sum_parts, self._gain, self._doppler, self._lag, self._fractional, self._taps)
        self._sums = sums[count:].copy()
        discarded = min(self._to_discard, count)
        self._to_discard -= discarded
        return sums[discarded:count]
