"""One round of refitting a frame's components in turn. The signal model and the shapes are those of `model`."""

from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.estimate.model import Grid
from dsp.estimate.sweep import CHANCE, EVENED
from dsp.reference.model import spline, times
from dsp.reference.wiener import Smoothed, smooth_envelope


class Swept(NamedTuple):
    """The new `knots` (C, grid.knots) and `residual` (N,), each component's error variance (C,), and the share of the
    noise that the fit absorbed."""

    knots: ComplexArray
    residual: ComplexArray
    errors: FloatArray
    absorbed: float


def by_segment(grid: Grid, values: np.ndarray) -> np.ndarray:
    """The sum over each segment, (segments,), of values over the grid."""
    return values.reshape(grid.segments, grid.spacing).sum(axis=1)


def segment_weights(grid: Grid, sent: ComplexArray, residual: ComplexArray, noise: float, colour: float) -> FloatArray:
    """1 / (max(m, CHANCE·σ²) + (colour − 1)·max(m − σ², 0)), (segments,), where m is the residual's mean power. It is 0
    where nothing is known to have been sent."""
    time = times(grid)
    misfit = by_segment(grid, abs(residual[time]) ** 2) / grid.spacing
    variance = np.maximum(misfit, CHANCE * noise) + (colour - 1) * np.maximum(misfit - noise, 0)
    return (by_segment(grid, abs(sent[time]) ** 2) > 0) / variance


def sweep(
    grid: Grid,
    delays: IntArray,
    dopplers: FloatArray,
    knots: ComplexArray,
    sent: ComplexArray,
    residual: ComplexArray,
    noise: float,
    least: float = 0.0,
    band: float = 0.0,
    colour: float = 1.0,
    lines: FloatArray | None = None,
    smooth: Callable[..., Smoothed] = smooth_envelope,
) -> Swept:
    """With the echo e[t] = x[t − delay] · e^(j2π·doppler·t), each segment measures the knot in its middle:

        precision = weight · Σ |e|²,    sums = weight · Σ residual · e* + precision · knot.

    These are smoothed, and the change is taken out of the `residual` (N,) before the next component. An envelope whose
    Σ precision · |g|² is no more than `least` is set to zero. `band` is in cycles a sample.
    """
    time, knots, residual, errors = times(grid), knots.astype(complex), residual.astype(complex), np.zeros(len(delays))
    weights = segment_weights(grid, sent, residual, noise, colour)
    used, overall = weights > 0, weights * by_segment(grid, abs(sent[time]) ** 2)
    limit = np.sort(overall)[::-1][int(EVENED * used.sum())]
    evenness = np.pad(limit / np.maximum(overall, limit), 1)
    gap = max((len(list(run)) for is_used, run in groupby(used) if not is_used), default=0)
    for index, before in enumerate(knots.copy()):
        echo = sent[time - delays[index]] * np.exp(2j * np.pi * dopplers[index] * time)
        precision = np.pad(weights * by_segment(grid, abs(echo) ** 2), 1)
        sums = np.pad(weights * by_segment(grid, residual[time] * echo.conj()), 1) + precision * before
        expected = None if lines is None else lines[index]
        knots[index], errors[index], _ = smooth(sums, precision, evenness, before, band * grid.spacing, gap, expected)
        if precision @ abs(knots[index]) ** 2 <= least:
            knots[index], errors[index] = 0, 0
        residual[time] -= spline(grid, knots[index] - before, time) * echo * used.repeat(grid.spacing)
    return Swept(knots, residual, errors, float(errors.sum() * overall.sum() / (used.sum() * grid.spacing)))
