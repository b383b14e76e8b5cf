"""A frame's channel as a list of paths that fit the whole frame: the spectral lines of its envelopes."""

import cmath
import math

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.estimate.model import FrameChannel, Grid
from dsp.estimate.wiener import ANYWHERE, Wiener, line_search, refine_line, strongest_line
from dsp.kernels.compile import brief_kernel, routine
from dsp.kernels.functions import Signal, clear, copy, first, first_real, mean_power, squared, tone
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


@routine
def _find_lines(knots: Signal, least: float, work: Wiener, gain: ComplexArray, frequency: FloatArray) -> int:
    """Matching pursuit on one envelope. Writes each line's value at knot 0 and cycles a knot, and returns their
    number."""
    count, left, ones, found = work.knots, work.signals[0], work.spectrum, 0
    clear(left, work.plan.length)
    copy(knots, left, count)
    while found < _MOST_LINES and mean_power(left, count) > least:
        gain[found], frequency[found] = strongest_line(left, ones, count, work.plan, work.signals[1], ANYWHERE)
        if not squared(gain[found]) > least:
            break
        _add_line(left, count, -gain[found], frequency[found])
        found += 1
        for _ in range(_ROUNDS if 1 < found <= _REFITTED else 0):
            for line in range(found):
                _add_line(left, count, gain[line], frequency[line])
                gain[line], frequency[line] = refine_line(left, ones, count, frequency[line])
                _add_line(left, count, -gain[line], frequency[line])
    return found


@brief_kernel
def _find_paths(
    grid: Grid,
    components: tuple[IntArray, FloatArray, Signal],
    order: IntArray,
    least: float,
    time: int,
    work: Wiener,
    out: tuple[ComplexArray, FloatArray, FloatArray],
) -> int:
    (delays, dopplers, knots), (gain, delay, doppler), count = components, out, 0
    for i in range(0, work.knots, LANES):
        store(work.spectrum, i, first_real(splat(1.0), work.knots - i))
    for index in order:
        for _ in range(_find_lines(knots[index], least, work, gain[count:], doppler[count:])):
            frequency, own = doppler[count], doppler[count] / grid.spacing
            delay[count], doppler[count] = delays[index], dopplers[index] + own
            turns = doppler[count] * (time + delay[count]) - own * (grid.start - (grid.spacing + 1) / 2)
            gain[count] *= np.sinc(frequency) ** 3 * cmath.exp(2j * math.pi * turns)  # the spline's droop
            count += 1
    return count


def fit_paths(channel: FrameChannel, least: float, time: int) -> Paths:
    """The channel's paths of more than the power `least`, in order of delay, with t = 0 at `time`."""
    grid, room, order = channel.grid, len(channel.delays) * _MOST_LINES, channel.delays.argsort(kind="stable")
    out = gain, delay, doppler = np.empty(room, complex), np.empty(room), np.empty(room)
    components = channel.delays, channel.dopplers, channel.knots
    count = _find_paths(grid, components, order, least, time, line_search(grid.knots), out)
    if count <= MOST_PATHS:
        return Paths(gain[:count].copy(), delay[:count].copy(), doppler[:count].copy())
    kept = np.sort(np.argsort(-abs(gain[:count]))[:MOST_PATHS])
    return Paths(gain[kept], delay[kept], doppler[kept])
