"""The interpolator behind every delay that is not a whole number of samples."""

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import FloatArray

HALF_WIDTH = 8
"""The kernel is zero from this many samples either side of its centre."""

_BETA = 6.5
# I0(β√y) as a polynomial in y, highest power first: NumPy's own i0 takes longer than a frame's whole convolution.
_WINDOW = np.cumprod([1.0, *((_BETA / 2 / np.arange(1, 16)) ** 2)])[::-1]


def kernel(offsets: ArrayLike) -> FloatArray:
    """A Kaiser-windowed sinc: a delay of d gives y[t] = Σ_k kernel(k − d) · x[t − k], in samples at the radio's rate.

    The error is under −60 dB within ±0.36 of the sample rate. Beyond that the response droops, so a signal that fills
    its band is delayed only approximately.

    >>> (kernel([0, 1, 8.5]).round(12) + 0).tolist()
    [1.0, 0.0, 0.0]
    """
    offset = np.asarray(offsets, float)
    inside = np.maximum(1 - (offset / HALF_WIDTH) ** 2, 0)
    return np.where(inside > 0, np.sinc(offset) * np.polyval(_WINDOW, inside) / _WINDOW.sum(), 0.0)
