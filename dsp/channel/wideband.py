"""Paths that are each stretched in time by their own Doppler shift, as sound's are.

    r(t) = Σ gain · e^(j2π·doppler·(t − delay)) · s((1 + a)(t − delay)),    a = doppler / carrier

That is the baseband form of a passband signal which each path delays and plays 1 + a times as fast.
"""

import math

import numpy as np

from dsp.arrays import ComplexArray
from dsp.channel.clock import PHASE_BITS, interpolator_phases
from dsp.channel.interpolation import HALF_WIDTH
from dsp.channel.limits import MAX_TIME_SCALE
from dsp.channel.multipath import TILE, check_paths
from dsp.kernels.compile import kernel
from dsp.kernels.simd import LANES, load, total
from dsp.paths import Paths

_MARGIN = 2 * HALF_WIDTH
"""How far the interpolator reaches to either side, with room for any time scale."""


@kernel
def _gather(
    held: np.ndarray,
    first: int,
    out: np.ndarray,
    time: int,
    paths: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    phases: np.ndarray,
) -> None:
    """Add the echoes of the input from sample `first` on, which is `held`, to whole tiles from `time` on."""
    gain, delay, doppler, speed = paths
    for tile in range(0, len(out), TILE):
        for path in range(len(gain)):
            since = time + tile - delay[path]
            rotor, step = gain[path] * np.exp(2j * np.pi * doppler[path] * since), np.exp(2j * np.pi * doppler[path])
            for n in range(TILE):
                place = math.floor((since + n) * speed[path] * (1 << PHASE_BITS))
                oldest = (place >> PHASE_BITS) + 1 - HALF_WIDTH - first
                if 0 <= oldest <= len(held) - LANES:
                    taps = load(phases, (place & ((1 << PHASE_BITS) - 1)) * LANES)
                    out[tile + n] += total(load(held, oldest) * taps) * rotor
                rotor *= step


def common_doppler(paths: Paths) -> float:
    """The shift of the strongest path or, where paths share a delay as Jakes fading's do, their mean shift."""
    power = abs(paths.gain) ** 2
    _, tap = np.unique(paths.delay, return_inverse=True)
    weights = power * (tap == np.bincount(tap, power).argmax())
    return float(weights @ paths.doppler / weights.sum()) if weights.any() else 0.0


class _Burst:
    """The input between two changes of paths. It starts to arrive at output time `origin` + `fraction`."""

    def __init__(self, paths: Paths, carrier: float, origin: int, fraction: float) -> None:
        self.origin, self._fraction = origin, fraction
        self._delay, self._speed = paths.delay + fraction, 1 + paths.doppler / carrier
        self._paths = paths.gain.astype(complex), self._delay, paths.doppler.astype(float), self._speed
        self._common_speed = 1 + common_doppler(paths) / carrier
        self._held: ComplexArray = np.zeros(_MARGIN, np.complex64)
        self._first, self._count = -_MARGIN, 0

    @property
    def length(self) -> float:
        """From `origin` to where the next input would arrive on the strongest path, if that had no delay."""
        return self._fraction + self._count / self._common_speed

    @property
    def settled(self) -> int:
        """Later input, under these paths or others, reaches no output before this."""
        return self.origin + math.floor(min(self.length, (self._delay + self._count / self._speed).min())) - _MARGIN

    @property
    def end(self) -> int:
        """Where the last echo is over."""
        return self.origin + math.ceil((self._delay + self._count / self._speed).max()) + _MARGIN

    def append(self, samples: ComplexArray) -> None:
        self._held, self._count = np.concatenate([self._held, samples]), self._count + len(samples)

    def close(self) -> None:
        self._held = np.pad(self._held, (0, _MARGIN))

    def add_to(self, out: ComplexArray, time: int) -> None:
        """Add its echoes to the output from `time` on, and forget the input that none of the rest needs."""
        _gather(self._held, self._first, out, time - self.origin, self._paths, interpolator_phases())
        needed = math.floor(((time + len(out) - self.origin - self._delay) * self._speed).min()) - _MARGIN
        spent = min(max(needed - self._first, 0), len(self._held))
        self._held, self._first = self._held[spent:], self._first + spent


class Wideband:
    """Each input sample passes through the paths in force when it went in. Delays and Dopplers are in samples.

    Paths of different speeds drift apart without bound, so each `set` puts them back at their stated delays. Those
    count from the time to which the strongest path has brought the stream, so that path runs on without a break, and
    its time scale sets how many samples come out.
    """

    def __init__(self) -> None:
        self._bursts: list[_Burst] = []
        self._emitted = 0

    @property
    def arrival(self) -> int:
        """The output time at which the next input sample begins."""
        return self._bursts[-1].origin + math.ceil(self._bursts[-1].length) if self._bursts else 0

    @property
    def reach(self) -> int:
        """How much silence must follow for every echo to come out."""
        return math.ceil(max(0, *(burst.end - self.arrival for burst in self._bursts)) * (1 + MAX_TIME_SCALE))

    def set(self, paths: Paths, carrier: float) -> None:
        """Use `paths` from the next input sample, their t = 0. `carrier` is in cycles a sample, as Dopplers are."""
        check_paths(paths)
        if not len(paths) or not (np.isfinite(paths.delay) & (paths.delay >= 0)).all():
            raise ValueError(f"there must be paths, with finite delays of 0 or more, not {paths.delay}")
        if not abs(paths.doppler).max() < 2 * MAX_TIME_SCALE * carrier:
            raise ValueError(f"Doppler shifts of {paths.doppler} are too large for a carrier of {carrier}")
        origin, fraction = 0, 0.0
        if self._bursts:
            last = self._bursts[-1]
            last.close()
            origin, fraction = last.origin + math.floor(last.length), last.length % 1
        self._bursts.append(_Burst(paths, carrier, origin, fraction))

    def push(self, samples: ComplexArray) -> ComplexArray:
        """Take complex64 input, and return the output that no later input can change."""
        *earlier, latest = self._bursts
        latest.append(samples)
        out = np.zeros(max(latest.settled - self._emitted, 0) // TILE * TILE, np.complex64)
        for burst in self._bursts:
            burst.add_to(out, self._emitted)
        self._emitted += len(out)
        self._bursts = [*(burst for burst in earlier if burst.end > self._emitted), latest]
        return out
