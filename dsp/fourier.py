"""FFTs for code outside the kernels. SciPy's are as quick, but take a fifth of RX's start to import."""

from functools import lru_cache
from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import ComplexArray

_QUICK_FACTORS = 2 * 3 * 5 * 7 * 11
"""The primes that NumPy's FFT has passes of its own for."""


def fft(values: ArrayLike, length: int | None = None) -> ComplexArray:
    """`np.fft.fft`, which keeps to single precision only if it has a scale to apply. That is five times as quick."""
    spectrum = np.fft.fft(values, length, norm="forward")
    spectrum *= spectrum.shape[-1]
    return spectrum


@lru_cache(maxsize=1024)
def fast_length(least: int) -> int:
    """The shortest length from `least` on that has no awkward factor."""
    return next(length for length in count(max(least, 1)) if pow(_QUICK_FACTORS, length.bit_length(), length) == 0)
