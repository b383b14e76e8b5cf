"""The root-raised-cosine pulse of an oversampled link."""

from functools import cache

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.frame.layout import GUARD

ROLLOFF = 0.25


def pulse(time: FloatArray) -> FloatArray:
    """The pulse at `time` in symbols. It has unit energy, and is cut off where the frame's guard ends."""
    t = np.abs(time) + 1e-7  # steps off the two removable singularities
    edge = 4 * ROLLOFF * t
    shape = np.sin(np.pi * t * (1 - ROLLOFF)) + edge * np.cos(np.pi * t * (1 + ROLLOFF))
    return np.where(t < GUARD, shape / (np.pi * t * (1 - edge**2)), 0.0)


def matched_response(time: FloatArray) -> FloatArray:
    """The pulse after its matched filter: a raised cosine."""
    t = np.abs(time) + 1e-7
    return np.sinc(t) * np.cos(np.pi * ROLLOFF * t) / (1 - (2 * ROLLOFF * t) ** 2)


@cache
def _shaping_matrix(oversample: int) -> FloatArray:
    """What 3·GUARD symbols add to the samples of the middle GUARD, with real and imaginary parts interleaved."""
    time = GUARD + np.arange(GUARD * oversample) / oversample - np.arange(3 * GUARD)[:, None]
    return np.kron(pulse(time), np.eye(2)).astype(np.float32)


def shape(symbols: ComplexArray, oversample: int) -> ComplexArray:
    """Symbols as pulses at `oversample` samples each, with no delay and at the same mean power."""
    if oversample == 1:
        return symbols
    groups = -(-len(symbols) // GUARD)
    padded = np.zeros((groups + 2, GUARD), np.complex64)
    padded.ravel()[GUARD : GUARD + len(symbols)] = symbols
    # A matrix product, a group of symbols a row, is several times faster than a polyphase filter this short.
    windows = np.concatenate([padded[:-2], padded[1:-1], padded[2:]], axis=1).view(np.float32)
    return (windows @ _shaping_matrix(oversample)).view(np.complex64).ravel()[: len(symbols) * oversample]
