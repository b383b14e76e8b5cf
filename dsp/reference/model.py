"""The channel over a frame: y[t] = Σ_c g_c(t) · e^(j2π·doppler_c·t) · x[t − delay_c].

`delays` (C,) are in whole samples, `dopplers` (C,) in cycles a sample, and `knots` (C, grid.knots) define the g_c.
"""

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.estimate.model import Grid


def times(grid: Grid) -> IntArray:
    """The samples that the grid covers, (segments · spacing,)."""
    return grid.start + np.arange(grid.segments * grid.spacing)


def spline(grid: Grid, knots: ComplexArray, time: IntArray) -> ComplexArray:
    """g(t) = Σ_i knots[..., i] · B((t − t_i) / spacing), (..., T), at times (T,) within the grid.

    The quadratic B-spline is B(u) = ¾ − u² up to |u| = ½, and (3/2 − |u|)² / 2 from there to 3/2.
    """
    u = abs(time - grid.knot_times[:, None]) / grid.spacing
    return knots @ np.where(u < 0.5, 0.75 - u**2, np.maximum(1.5 - u, 0) ** 2 / 2)


def gains(grid: Grid, dopplers: FloatArray, knots: ComplexArray, time: IntArray) -> ComplexArray:
    """g_c(t) · e^(j2π·doppler_c·t), (C, T)."""
    return spline(grid, knots, time) * np.exp(2j * np.pi * np.outer(dopplers, time))


def output(grid: Grid, delays: IntArray, dopplers: FloatArray, knots: ComplexArray, sent: ComplexArray) -> ComplexArray:
    """y (N,) for x = `sent` (N,). It is zero outside the grid."""
    time, received = times(grid), np.zeros(len(sent), complex)
    received[time] = np.sum(gains(grid, dopplers, knots, time) * sent[time - delays[:, None]], axis=0)
    return received


def block_matrix(
    grid: Grid, delays: IntArray, dopplers: FloatArray, knots: ComplexArray, start: int, origin: int, length: int
) -> ComplexArray:
    """H (K, K) of the block that begins at `start` on a path of delay `origin`, given a prefix that holds all paths:

    H[t, (t − delay_c + origin) mod K] = Σ_c g_c(start + t) · e^(j2π·doppler_c·(start + t)).
    """
    time, matrix = np.arange(length), np.zeros((length, length), complex)
    for delay, gain in zip(delays, gains(grid, dopplers, knots, start + time), strict=True):
        matrix[time, (time - delay + origin) % length] += gain
    return matrix
