"""A frame's channel as a list of paths that fit the whole frame: the spectral lines of its envelopes."""

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.estimate.model import FrameChannel, droop
from dsp.estimate.wiener import Wiener, refine_line, strongest_line, wiener
from dsp.kernels.compile import fixed_kernel, routine
from dsp.kernels.functions import Signal, clear, copy, first, first_real, squared, tone
from dsp.kernels.simd import LANES, load, splat, store
from dsp.paths import Paths

MOST_PATHS = 256
"""As many as a scenario may hold, so that the list can be replayed."""
FAINTEST = 0.002
"""A line under this share of the noise is left out: chance gives about half as much over a frame of the usual
length."""
_MOST_LINES = 128
"""Of one component."""
_REFITTED, _ROUNDS = 4, 3
"""While a component has only a few lines they may be real paths, which are told apart by refitting them in turn."""


@routine
def _add_line(values: Signal, count: int, gain: complex, frequency: float) -> None:
    carrier, step = tone(0.0, frequency)
    carrier *= gain
    for i in range(0, count, LANES):
        store(values, i, first(load(values, i) + carrier, count - i))
        carrier *= step


@fixed_kernel
def _find_lines(knots: Signal, least: float, work: Wiener, out: tuple[IntArray, ComplexArray, FloatArray]) -> int:
    """Matching pursuit. Writes each line's component, value at knot 0 and cycles a knot, and returns their number."""
    (owner, gain, frequency), count, found = out, work.count, 0
    left, ones = work.signals[0], work.spectrum
    for i in range(0, count, LANES):
        store(ones, i, first_real(splat(1.0), count - i))
    for index in range(len(knots)):
        clear(left, work.plan.length)
        copy(knots[index], left, count)
        begin = found
        while found - begin < _MOST_LINES:
            gain[found], frequency[found] = strongest_line(left, ones, count, work.plan, work.signals[1])
            if not squared(gain[found]) > least:
                break
            _add_line(left, count, -gain[found], frequency[found])
            owner[found] = index
            found += 1
            for _ in range(_ROUNDS if 1 < found - begin <= _REFITTED else 0):
                for line in range(begin, found):
                    _add_line(left, count, gain[line], frequency[line])
                    gain[line], frequency[line] = refine_line(left, ones, count, frequency[line])
                    _add_line(left, count, -gain[line], frequency[line])
    return found


def fit_paths(channel: FrameChannel, noise: float, time: int) -> Paths:
    """The channel's paths in order of delay, with t = 0 at `time`."""
    grid, room = channel.grid, len(channel.delays) * _MOST_LINES
    owner, gain, frequency = np.empty(room, np.int64), np.empty(room, complex), np.empty(room)
    count = _find_lines(channel.knots, FAINTEST * noise, wiener(grid.knots), (owner, gain, frequency))
    kept = np.arange(count) if count <= MOST_PATHS else np.argsort(-abs(gain[:count]))[:MOST_PATHS]
    kept = kept[channel.delays[owner[kept]].argsort(kind="stable")]
    owner, frequency = owner[kept], frequency[kept]
    delay, own = channel.delays[owner].astype(float), frequency / grid.spacing
    doppler = channel.dopplers[owner] + own
    turns = doppler * (time + delay) - own * (grid.start - (grid.spacing + 1) / 2)
    return Paths(gain[kept] * droop(frequency) * np.exp(2j * np.pi * turns), delay, doppler)
