"""The MLMD channel as a streaming linear convolution, by overlap and add."""

from functools import lru_cache

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.channel import interpolation
from dsp.channel.interpolation import HALF_WIDTH
from dsp.channel.jakes import SINUSOIDS
from dsp.kernels.compile import inline, kernel
from dsp.kernels.functions import Signal, planes, zeros
from dsp.kernels.simd import LANES, fma, load, splat, store
from dsp.paths import Paths

TILE = 128
"""Input is convolved in tiles counted from each change of paths, so every sum is the same under any chunking."""

_WHOLE_WITHIN = 1e-6
"""A delay this near a whole number of samples differs from it only by rounding, and needs no interpolator."""
_TAPS = 2 * HALF_WIDTH
_OFFSETS = np.arange(HALF_WIDTH, -HALF_WIDTH, -1)


@inline
def _add_interpolated(shifted: Signal, taps: np.ndarray, sums: np.ndarray, target: int) -> None:
    """Add the tile in `shifted` to `sums` from `target` on, delayed by the fraction that `taps` stand for."""
    for n in range(0, TILE + _TAPS, LANES):
        echo = load(sums, target + n)
        for tap in range(_TAPS):
            echo = fma(load(shifted, n + tap + 1), taps[tap], echo)
        store(sums, target + n, echo)


@kernel
def _scatter(
    tiles: np.ndarray,
    sums: np.ndarray,
    gain: np.ndarray,
    doppler: np.ndarray,
    lines: tuple[np.ndarray, np.ndarray, np.ndarray],
    scratch: tuple[Signal, np.ndarray, np.ndarray],
) -> None:
    """Add each path's echo of `tiles` to `sums`, and advance each `gain` by its Doppler phase over them."""
    lag, fractional, taps = lines
    shifted, tones, turns = scratch
    for path in range(len(gain)):
        turn, one_sample = 1 + 0j, np.exp(2j * np.pi * doppler[path])
        for lane in range(LANES):  # by products, so that a still path is exactly a wire
            tones[path * LANES + lane] = turn
            turn *= one_sample
        turns[path, 0], turns[path, 1] = turn, np.exp(2j * np.pi * doppler[path] * TILE)
    for first in range(0, len(tiles), TILE):
        for path in range(len(gain)):
            # Single precision carries the phase across a tile; double carries it from one tile to the next.
            rotor, step = load(tones, path * LANES) * gain[path], splat(turns[path, 0])
            gain[path] *= turns[path, 1]
            target = first + lag[path]
            if not fractional[path]:
                for n in range(0, TILE, LANES):
                    store(sums, target + n, fma(load(tiles, first + n), rotor, load(sums, target + n)))
                    rotor *= step
                continue
            for n in range(0, TILE, LANES):
                store(shifted, _TAPS + n, load(tiles, first + n) * rotor)
                rotor *= step
            _add_interpolated(shifted, taps[path], sums, target)


@kernel
def _scatter_fading(
    tiles: np.ndarray,
    sums: np.ndarray,
    gain: np.ndarray,
    lines: tuple[np.ndarray, np.ndarray, np.ndarray],
    tones: Signal,
    turns: np.ndarray,
    shifted: Signal,
) -> None:
    """`_scatter` for paths that come `SINUSOIDS` to a delay: they are summed into one gain, which is delayed once."""
    lag, fractional, taps = lines
    for first in range(0, len(tiles), TILE):
        for head in range(0, len(gain), SINUSOIDS):
            for n in range(0, TILE, LANES):
                store(shifted, _TAPS + n, splat(0j))
            for path in range(head, head + SINUSOIDS):
                start = splat(gain[path])
                gain[path] *= turns[path]
                for n in range(0, TILE, LANES):
                    store(shifted, _TAPS + n, fma(load(tones, path * TILE + n), start, load(shifted, _TAPS + n)))
            for n in range(0, TILE, LANES):
                store(shifted, _TAPS + n, load(shifted, _TAPS + n) * load(tiles, first + n))
            target = first + lag[head]
            if fractional[head]:
                _add_interpolated(shifted, taps[head], sums, target)
                continue
            for n in range(0, TILE, LANES):
                store(sums, target + n, load(sums, target + n) + load(shifted, _TAPS + n))


@lru_cache(maxsize=2)  # Jakes fading has the same shifts in every frame
def _tones(dopplers: bytes) -> tuple[Signal, ComplexArray]:
    """Each shift's phasor over a tile, end to end, and its turn from one tile to the next."""
    rate = 2j * np.pi * np.frombuffer(dopplers)
    return planes(np.exp(rate[:, None] * np.arange(TILE)).astype(np.complex64).ravel()), np.exp(rate * TILE)


def _are_sinusoids(delay: FloatArray) -> bool:
    """Whether the paths come `SINUSOIDS` to a delay, as Jakes fading's do."""
    return len(delay) > 0 and np.array_equal(delay, delay[::SINUSOIDS].repeat(SINUSOIDS))


@lru_cache(maxsize=4)  # a profile has the same delays in every frame
def _delay_lines(delays: tuple[float, ...]) -> tuple[IntArray, np.ndarray, FloatArray, int]:
    """Where in the sums each echo starts, whether it needs interpolating, with which taps, and the longest reach."""
    delay = np.array(delays, float)
    if not (np.isfinite(delay) & (delay >= 0)).all():
        raise ValueError(f"delays must be finite and 0 or more, not {delays}")
    nearest, below = np.rint(delay), np.floor(delay)
    fractional = np.abs(delay - nearest) > _WHOLE_WITHIN
    taps = interpolation.kernel(_OFFSETS - (delay - below)[:, None]).astype(np.float32)
    lag = np.where(fractional, below + 1, nearest + HALF_WIDTH).astype(np.int64)
    return lag, fractional, taps, int(lag.max(initial=0)) + _TAPS


def check_paths(paths: Paths) -> None:
    if paths.delay.ndim != 1 or not paths.delay.shape == paths.gain.shape == paths.doppler.shape:
        raise ValueError("the paths' gain, delay and doppler must be one-dimensional and of one length")
    if not np.isfinite(paths.gain + paths.doppler).all():
        raise ValueError(f"gains and Doppler shifts must be finite, not {paths.gain} and {paths.doppler}")


class Multipath:
    """Each input sample passes through the paths in force when it went in, so a frame's echoes keep its own channel.

    Delays and Dopplers are in samples of this stream. `arrival` is the time of the next input sample.
    """

    def __init__(self) -> None:
        self.arrival = 0
        self._waiting: ComplexArray = np.empty(0, np.complex64)
        # The unfinished output. It starts HALF_WIDTH before the first waiting sample: an interpolator reaches back.
        self._sums: ComplexArray = np.zeros(HALF_WIDTH, np.complex64)
        self._to_discard = HALF_WIDTH
        self._shifted = zeros(2, TILE + 2 * _TAPS)
        self._lines, self._gain, self._doppler = _delay_lines((0.0,)), np.ones(1, complex), np.zeros(1)
        self._tones: tuple[Signal, ComplexArray] | None = None

    @property
    def reach(self) -> int:
        """How much silence must follow for every echo to come out."""
        return max(self._lines[-1], len(self._sums))

    def set(self, paths: Paths) -> ComplexArray:
        """Use `paths` from the next input sample, their t = 0. Returns the output that this completes."""
        check_paths(paths)
        lines = _delay_lines(tuple(paths.delay.tolist()))
        finished = self._convolve_waiting()
        self._lines, self._gain, self._doppler = lines, paths.gain.astype(complex), paths.doppler.astype(float)
        self._tones = _tones(self._doppler.tobytes()) if _are_sinusoids(paths.delay) else None
        return finished

    def push(self, samples: ComplexArray) -> ComplexArray:
        """Take complex64 input, and return the output that no later input can change."""
        self.arrival += len(samples)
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
        if self._tones:
            _scatter_fading(tiles, sums, self._gain, (lag, fractional, taps), *self._tones, self._shifted)
        else:
            tones, turns = np.empty(len(lag) * LANES, np.complex64), np.empty((len(lag), 2), complex)
            _scatter(tiles, sums, self._gain, self._doppler, (lag, fractional, taps), (self._shifted, tones, turns))
        self._sums = sums[count:].copy()
        discarded = min(self._to_discard, count)
        self._to_discard -= discarded
        return sums[discarded:count]
