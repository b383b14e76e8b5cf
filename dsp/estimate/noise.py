"""The noise in each block, from the misfit that the channel estimate leaves there.

A block's misfit is its noise, plus the received power of the doubt in its symbols. What is left without the doubt is
pooled into one noise floor, and a block keeps its own figure only where chance cannot explain the difference.
"""

import numpy as np

from dsp.arrays import FloatArray, IntArray
from dsp.estimate.pilot_fit import FAINTEST

_DEVIATIONS = 3.5
"""A mean of n squares is good to 1 / √n. This many times that is passed by one block in a few thousand."""
_DOUBT_ERROR = 0.4
"""The share by which a detector's account of its own doubt may be off."""
_LEAST_SHARE = 0.25
"""Of a block's misfit that counts as noise, when the doubt would explain even more."""


def block_noise(misfit: FloatArray, doubt: FloatArray, lengths: IntArray) -> tuple[float, FloatArray]:
    """The noise floor, and the noise in each stretch of these `lengths`."""
    excess = misfit - doubt
    margin = misfit * (_DEVIATIONS / np.sqrt(lengths)) + _DOUBT_ERROR * doubt + FAINTEST
    weights, order = margin**-2, excess.argsort()
    running = weights[order].cumsum()
    median = excess[order[running.searchsorted(running[-1] / 2)]]
    weights *= abs(excess - median) <= margin
    floor = max(float(weights @ excess / weights.sum()), FAINTEST)
    own = np.maximum(excess, np.maximum(_LEAST_SHARE * misfit, FAINTEST))
    return floor, np.where(abs(excess - floor) > margin, own, floor)
