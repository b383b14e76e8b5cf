"""A frame's channel as a list of paths. The signal model and the shapes are those of `model`."""

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.estimate.lines import MOST_PATHS
from dsp.estimate.model import Grid, droop
from dsp.paths import Paths
from dsp.reference.wiener import refine_line, strongest_line, tone

_MOST_LINES = 128
"""Of one component."""
_REFITTED, _ROUNDS = 4, 3
"""So few lines may be real paths, and are refitted in turn this many times."""


def find_lines(envelope: ComplexArray, least: float) -> list[tuple[complex, float]]:
    """Matching pursuit: the (a, f) in envelope[i] ≈ Σ a·e^(j2π·f·i), (n,), while the next has |a|² over `least`."""
    count, ones, left = len(envelope), np.ones(len(envelope)), envelope.astype(complex)
    lines: list[tuple[complex, float]] = []
    while len(lines) < _MOST_LINES and abs((line := strongest_line(left, ones))[0]) ** 2 > least:
        lines.append(line)
        left -= line[0] * tone(line[1], count)
        for _ in range(_ROUNDS if 1 < len(lines) <= _REFITTED else 0):
            for index, (gain, frequency) in enumerate(lines):
                left += gain * tone(frequency, count)
                lines[index] = gain, frequency = refine_line(left, ones, frequency)
                left -= gain * tone(frequency, count)
    return lines


def fit_paths(
    grid: Grid, delays: IntArray, dopplers: FloatArray, knots: ComplexArray, least: float, time: int
) -> Paths:
    """The strongest `MOST_PATHS` lines as paths (P,), in order of delay, with t = 0 at `time`.

    Through the spline a line is a · sinc³(f) · e^(j2π·f·(t − t_0) / spacing), where t_0 is the first knot's time. A
    path's gain is that, times its component's tone, at t = time + delay.
    """
    rows = [(index, *line) for index, envelope in enumerate(knots) for line in find_lines(envelope, least)]
    if len(rows) > MOST_PATHS:
        rows = sorted(rows, key=lambda row: -abs(row[1]))[:MOST_PATHS]
    owner, gain, frequency = np.array(sorted(rows, key=lambda row: delays[row[0]]), complex).reshape(-1, 3).T
    delay, shift, cycles = delays[owner.real.astype(int)], dopplers[owner.real.astype(int)], frequency.real
    turns = cycles * (time + delay - grid.knot_times[0]) / grid.spacing + shift * (time + delay)
    return Paths(gain * droop(cycles) * np.exp(2j * np.pi * turns), delay.astype(float), shift + cycles / grid.spacing)
