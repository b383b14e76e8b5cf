"""The noise in each block, from the misfit that the channel estimate leaves there.

The blocks' figures are pooled into one noise floor, and a block keeps its own only where chance cannot explain the
difference.
"""

import math

import numpy as np

from dsp.arrays import FloatArray, IntArray
from dsp.estimate.pilot_fit import FAINTEST
from dsp.kernels.compile import brief_kernel
from dsp.kernels.functions import Signal, stretch_power

DEVIATIONS = 3.5
"""A mean of n squares is good to 1 / √n. This many times that is passed by one block in a few thousand."""
DIVERGENCE_ERROR = 0.4
"""A doubtful block's figure may be off by a further share of this times ᾱ / (1 − ᾱ)."""
MOST_ABSORBED = 0.3
"""A fit that takes more of the noise than this for signal no longer tells how much it took."""
_BISECTIONS = 14
"""These find a median between `FAINTEST` and its inverse to a fraction of a percent."""


@brief_kernel
def _block_noise(
    residual: Signal,
    stretches: IntArray,
    divergence: FloatArray,
    absorbed: float,
    noise: FloatArray,
    margin: FloatArray,
) -> float:
    whole = 0.0
    for i in range(len(noise)):
        own_divergence = divergence[i] if i < len(divergence) else 0.0
        misfit = stretch_power(residual, stretches[0, i], stretches[1, i])
        noise[i] = max(misfit * (1 - own_divergence) / (1 - absorbed), FAINTEST)
        margin[i] = DEVIATIONS / math.sqrt(stretches[1, i]) + DIVERGENCE_ERROR * own_divergence / (1 - own_divergence)
        whole += (margin[i] * noise[i]) ** -2
    # The median is weighted by precision, so a quiet stretch counts for more than one that is disturbed.
    low, high = FAINTEST, 1 / FAINTEST
    for _ in range(_BISECTIONS):
        middle, below = math.sqrt(low * high), 0.0
        for i in range(len(noise)):
            below += (margin[i] * noise[i]) ** -2 if noise[i] <= middle else 0.0
        low, high = (low, middle) if 2 * below >= whole else (middle, high)
    floor = high
    for _ in range(2):
        sums, weights = 1e-30 * floor, 1e-30
        for i in range(len(noise)):
            if abs(noise[i] - floor) <= margin[i] * floor:
                sums, weights = sums + noise[i] / margin[i] ** 2, weights + 1 / margin[i] ** 2
        floor = sums / weights
    for i in range(len(noise)):
        if abs(noise[i] - floor) <= margin[i] * floor:
            noise[i] = floor
    return floor


def block_noise(
    residual: Signal, stretches: IntArray, divergence: FloatArray, absorbed: float
) -> tuple[float, FloatArray]:
    """The noise floor, and the noise in each of `stretches`, whose rows are their starts and their lengths.

    The first stretches are blocks with this `divergence`, and any others are known samples.
    """
    noise, margin = np.empty((2, stretches.shape[1]))
    return _block_noise(residual, stretches, divergence, min(absorbed, MOST_ABSORBED), noise, margin), noise
