"""Captures made without the code under test: SciPy resamples them."""

from fractions import Fraction
from functools import cache

import numpy as np
from scipy import signal

from dsp.frame.build import build_frame
from dsp.frame.layout import FrameFormat

SYMBOL_RATE_HZ = 1e6
FORMAT = FrameFormat(data_blocks=8, oversample=2)


@cache
def frame(number, format=FORMAT, seed=1):
    return build_frame(format, seed, number).samples


def frames(numbers, format=FORMAT, spacing=0, seed=1):
    """None stands for a frame that faded away."""
    silent = np.zeros(format.samples, np.complex64)
    return np.concatenate([np.pad(silent if n is None else frame(n, format, seed), (0, spacing)) for n in numbers])


def noise(count, power_db):
    return np.random.default_rng(1).standard_normal(2 * count).view(complex) * 10 ** (power_db / 20) / np.sqrt(2)


def tone(count, frequency_hz, rate_hz):
    return np.exp(2j * np.pi * frequency_hz / rate_hz * np.arange(count))


def capture(sent, rate_hz=2e6, offset_hz=0.0, *, swapped=False, snr_db=25, pad=1000):
    """Samples sent at 2 MS/s, as a radio hears them. The SNR is that within the symbol rate."""
    ratio = Fraction(round(rate_hz), 2_000_000)
    heard = signal.resample_poly(np.pad(sent, pad), ratio.numerator, ratio.denominator, window=("kaiser", 8))
    heard = heard * tone(len(heard), offset_hz, rate_hz)
    heard += noise(len(heard), 10 * np.log10(rate_hz / SYMBOL_RATE_HZ) - snr_db)
    return (1j * heard.conj() if swapped else heard).astype(np.complex64)
