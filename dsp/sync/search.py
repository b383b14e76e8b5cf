"""The search for a preamble when nothing says where the next frame starts."""

from functools import cache

import numpy as np

from dsp.arrays import ComplexArray, IntArray
from dsp.fourier import fft
from dsp.frame.layout import GUARD, PREAMBLE
from dsp.frame.pulse import shape
from dsp.frame.sequences import preamble
from dsp.sync.warp import Warp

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
_SCALE_STEP = 2 / PREAMBLE
"""Between the time scales that are tried. Halfway between two, the chirp's peak is 1 dB lower."""


@cache
def _matched_filters(oversample: int, each_side: int) -> ComplexArray:
    """A row for each time scale."""
    chirp = shape(np.pad(preamble(), GUARD), oversample)
    scales = np.arange(-each_side, each_side + 1) * _SCALE_STEP
    chirps = [Warp(1 / (1 + scale) - 1, 1.0).apply(chirp, len(chirp)) if scale else chirp for scale in scales]
    return np.fft.fft(chirps, WINDOW * oversample).conj().astype(np.complex64)


def find_preambles(window: ComplexArray, oversample: int, most_scale: float = 0.0) -> IntArray:
    """Where frames may start in a window of `WINDOW` symbols, counted in samples from `MARGIN` symbols into it.

    Each correlation is compared with the mean of those around it, so the signal's level does not matter. Motion may
    have shortened or lengthened the frames by the share `most_scale`.
    """
    peak = float(np.abs(window.view(np.float32)).max())
    if peak < 1e-35:
        return np.empty(0, np.int64)
    scaled = window * np.float32(1 / peak)
    spectrum = fft(scaled) * _matched_filters(oversample, round(most_scale / _SCALE_STEP))
    spectrum[:, 0] = 0  # DC offset
    margin, count = MARGIN * oversample, STARTS * oversample
    powers = np.abs(np.fft.ifft(spectrum)[:, : count + 2 * margin]) ** 2
    power, running = powers.max(axis=0), np.cumsum(powers[len(powers) // 2], dtype=np.float64)
    floor = (running[2 * margin :] - running[:count]) / (2 * margin) + running[-1] * 1e-12
    power = power[margin : margin + count]
    above = np.flatnonzero(power > _THRESHOLD * floor)
    groups = np.split(above, np.flatnonzero(np.diff(above) > _APART * oversample) + 1) if len(above) else []
    return np.array([group[power[group].argmax()] for group in groups], np.int64)
