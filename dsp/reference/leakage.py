"""Removal of the transmitter's carrier: signal[t] = s[t] + Σ a·e^(j2π·f·t), with each f near 0."""

import numpy as np

from dsp.arrays import ComplexArray
from dsp.reference.wiener import strongest_line

_SUMMED = 64
"""Samples averaged before the search, which therefore covers ±1/128 of the symbol rate."""
_SIGNIFICANT = 25.0
"""A tone's energy over the signal's power, which the signal alone passes about once in a billion frames."""
_MOST_TONES = 12


def remove_leakage(signal: ComplexArray, start: int, length: int) -> ComplexArray:
    """`signal` (N,) less the tones that stand out in the `length` samples from `start`, strongest first.

    The means of runs of 64 samples hold a tone as the line a·sinc(64f), with its phase at the middle of the first run.
    """
    count, time = length // _SUMMED, np.arange(len(signal)) - start - (_SUMMED - 1) / 2
    for _ in range(_MOST_TONES):
        runs = signal[start : start + count * _SUMMED].reshape(count, _SUMMED)
        gain, frequency = strongest_line(runs.mean(axis=1), np.ones(count))
        if abs(gain) ** 2 * runs.size <= _SIGNIFICANT * np.mean(abs(runs) ** 2):
            break
        signal = signal - gain / np.sinc(frequency) * np.exp(2j * np.pi * frequency * time / _SUMMED)
    return signal
