"""The noise in each stretch of a frame, from the residual there."""

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.estimate.noise import DEVIATIONS, DIVERGENCE_ERROR, MOST_ABSORBED
from dsp.estimate.pilot_fit import FAINTEST

_POOLINGS = 2
"""The second gathers the stretches about the first's mean, which is steadier than the median."""


def block_noise(
    residual: ComplexArray, stretches: IntArray, divergence: FloatArray, absorbed: float
) -> tuple[float, FloatArray]:
    """The noise floor, and the noise (S,) in `stretches` (2, S), which are starts and lengths in `residual` (N,).

    The first stretches have the ᾱ of `divergence`, and the rest 0. Each gives a figure, and its relative margin:

        σ² = mean |residual|² · (1 − ᾱ) / (1 − absorbed),    margin = DEVIATIONS / √length + DIVERGENCE_ERROR · ᾱ / (1 −
        ᾱ).

    The floor starts as their median, weighted by 1 / (margin·σ²)². It is then the mean, weighted by 1 / margin², of
    those that lie within their margin of it, and they take its value.
    """
    divergence = np.pad(divergence, (0, stretches.shape[1] - len(divergence)))
    misfit = np.array([np.mean(abs(residual[start : start + length]) ** 2) for start, length in stretches.T])
    noise = np.maximum(misfit * (1 - divergence) / (1 - min(absorbed, MOST_ABSORBED)), FAINTEST)
    margin = DEVIATIONS / np.sqrt(stretches[1]) + DIVERGENCE_ERROR * divergence / (1 - divergence)
    floor = float(np.quantile(noise, 0.5, weights=(margin * noise) ** -2, method="inverted_cdf"))
    for _ in range(_POOLINGS):
        floor = float(np.average(noise, weights=(abs(noise - floor) <= margin * floor) / margin**2))
    return floor, np.where(abs(noise - floor) <= margin * floor, floor, noise)
