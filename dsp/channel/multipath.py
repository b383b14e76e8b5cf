"""The MLMD channel as a streaming linear convolution, by overlap and add."""

from functools import lru_cache

import numpy as np
from numba import njit

from dsp.arrays import ComplexArray, FloatArray, IntArray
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


@lru_cache(maxsize=4)  # a profile has the same delays in every frame
def _delay_lines(delays: tuple[float, ...]) -> tuple[IntArray, np.ndarray, FloatArray, int]:
    """Where in the sums each echo starts, whether it needs interpolating, with which taps, and the longest reach."""
    delay = np.array(delays, float)
    if not (np.isfinite(delay) & (delay >= 0)).all():
        raise ValueError(f"delays must be finite and 0 or more, not {delays}")
    nearest, below = np.rint(delay), np.floor(delay)
    fractional = np.abs(delay - nearest) > 1e-6
    taps = kernel(_OFFSETS - (delay - below)[:, None]).astype(np.float32)
    lag = np.where(fractional, below + 1, nearest + HALF_WIDTH).astype(np.int64)
    return lag, fractional, taps, int(lag.max(initial=0)) + _TAPS


class Multipath:
    """Each input sample passes through the paths in force when it went in, so a frame's echoes keep its own channel.

    Delays and Dopplers are in samples of this stream.
    """

    def __init__(self) -> None:
        self._waiting: ComplexArray = np.empty(0, np.complex64)
        # The unfinished output. It starts HALF_WIDTH before the first waiting sample: an interpolator reaches back.
        self._sums: ComplexArray = np.zeros(HALF_WIDTH, np.complex64)
        self._to_discard = HALF_WIDTH
        self._lines, self._gain, self._doppler = _delay_lines((0.0,)), np.ones(1, complex), np.zeros(1)

    def set(self, paths: Paths) -> ComplexArray:
        """Use `paths` from the next input sample, their t = 0. Returns the output that this completes."""
        if paths.delay.ndim != 1 or not paths.delay.shape == paths.gain.shape == paths.doppler.shape:
            raise ValueError("the paths' gain, delay and doppler must be one-dimensional and of one length")
        if not np.isfinite(paths.gain + paths.doppler).all():
            raise ValueError(f"gains and Doppler shifts must be finite, not {paths.gain} and {paths.doppler}")
        lines = _delay_lines(tuple(paths.delay.tolist()))
        finished = self._convolve_waiting()
        self._lines, self._gain, self._doppler = lines, paths.gain.astype(complex), paths.doppler.astype(float)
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

    def _convolve_waiting(self) -> ComplexArray:
        count = len(self._waiting)
        tile = np.zeros(TILE if count else 0, np.complex64)
        tile[:count], self._waiting = self._waiting, tile[:0]
        return self._convolve(tile, count)

    def _convolve(self, tiles: ComplexArray, count: int) -> ComplexArray:
        """Convolve `tiles`, of which `count` samples are input and the others padding."""
        if not count:
            return np.empty(0, np.complex64)
        lag, fractional, taps, reach = self._lines
        sums = np.zeros(max(len(tiles) + reach, len(self._sums)), np.complex64)
        sums[: len(self._sums)] = self._sums
        _scatter(tiles.view(np.float32), sums.view(np.float32), self._gain, self._doppler, lag, fractional, taps)
        self._sums = sums[count:].copy()
        discarded = min(self._to_discard, count)
        self._to_discard -= discarded
        return sums[discarded:count]
