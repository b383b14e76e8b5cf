"""The search for a preamble when nothing says where the next frame starts."""

from functools import cache

import numpy as np

from dsp.arrays import ComplexArray, IntArray
from dsp.frame.layout import GUARD, PREAMBLE
from dsp.frame.pulse import shape
from dsp.frame.sequences import preamble

WINDOW = 4096
"""Symbols that one search reads."""
MARGIN = PREAMBLE
"""How many of them lie before the first start that it tests."""
STARTS = WINDOW - 2 * MARGIN - PREAMBLE - 2 * GUARD
"""How many starts it tests."""

_THRESHOLD = 10.0
"""Noise passes this once in 22,000 samples. That costs only time: the pilot and the header's CRC have the last word."""
_APART = 48
"""Peaks closer than this are paths of one frame."""


@cache
def _matched_filter(oversample: int) -> ComplexArray:
    chirp = shape(np.pad(preamble(), GUARD), oversample)
    return np.fft.fft(chirp, WINDOW * oversample).conj().astype(np.complex64)


def find_preambles(window: ComplexArray, oversample: int) -> IntArray:
    """Where frames may start in a window of `WINDOW` symbols, counted in samples from `MARGIN` symbols into it.

    Each correlation is compared with the mean of those around it, so the signal's level does not matter.
    """
    peak = float(np.abs(window.view(np.float32)).max())
    if peak < 1e-35:
        return np.empty(0, np.int64)
    scaled = window * np.float32(1 / peak)
    spectrum = np.fft.fft(scaled) * _matched_filter(oversample)
    spectrum[0] = 0  # DC offset
    margin, count = MARGIN * oversample, STARTS * oversample
    power = np.abs(np.fft.ifft(spectrum)[: count + 2 * margin]) ** 2
    running = np.cumsum(power, dtype=np.float64)
    floor = (running[2 * margin :] - running[:count]) / (2 * margin) + running[-1] * 1e-12
    power = power[margin : margin + count]
    above = np.flatnonzero(power > _THRESHOLD * floor)
    groups = np.split(above, np.flatnonzero(np.diff(above) > _APART * oversample) + 1) if len(above) else []
    return np.array([group[power[group].argmax()] for group in groups], np.int64)
