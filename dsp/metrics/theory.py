"""The exact BER of each constellation in white Gaussian noise."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dsp.arrays import FloatArray
from dsp.constellations import Constellation


def _differing_bits(labels: np.ndarray) -> np.ndarray:
    return np.bitwise_count(labels[:, None] ^ labels).astype(float)


def _amplitude_errors(levels: FloatArray, snr: FloatArray) -> FloatArray:
    """Mean bit errors in a decision among evenly spaced real `levels`, indexed by label, in noise of power 1 / 2snr."""
    order = np.argsort(levels)
    half_step = float(levels[order[1]]) / 2 - float(levels[order[0]]) / 2
    cost = _differing_bits(order)
    errors = np.zeros_like(snr)
    for crossed in range(1, len(order)):
        # What crossing this many boundaries costs beyond crossing one fewer, upwards and downwards.
        extra = 2 * cost.diagonal(crossed).sum() - cost.diagonal(crossed - 1)[:-1].sum()
        extra -= cost.diagonal(crossed - 1)[1:].sum()
        errors += extra / len(order) * special.ndtr(-(2 * crossed - 1) * half_step * np.sqrt(2 * snr))
    return errors


def _phase_errors(points: np.ndarray, snr: FloatArray) -> FloatArray:
    """Mean bit errors in a decision among evenly spaced phases, indexed by label."""
    size = len(points)
    cost = _differing_bits(np.argsort(np.angle(points)))
    by_distance = [np.mean([cost[i, (i + distance) % size] for i in range(size)]) for distance in range(size // 2 + 1)]
    errors = np.zeros_like(snr)
    for crossed, extra in enumerate(np.diff(by_distance)):
        edge = (2 * crossed + 1) * np.pi / size
        # The chance that the phase errs by more than `edge` either way, by Owen's T.
        margin = np.sqrt(2 * snr) * np.sin(edge)
        errors += extra * (special.ndtr(-margin) + 2 * special.owens_t(margin, 1 / np.tan(edge)))
    return errors


def awgn_ber(constellation: Constellation, snr: ArrayLike) -> FloatArray:
    """The exact BER of nearest-point decisions, where `snr` is the linear ratio of symbol power to noise power.

    >>> from dsp.constellations import constellation
    >>> print(f"{awgn_ber(constellation('bpsk'), 10 ** 0.96):.1e}")
    9.7e-06
    """
    ratio = np.asarray(snr, float)
    if len(constellation.levels):
        errors = 2 * _amplitude_errors(constellation.levels, ratio)
    elif len(constellation.points) == 2:
        errors = _amplitude_errors(constellation.points.real, ratio)
    else:
        errors = _phase_errors(constellation.points, ratio)
    return errors / constellation.bits_per_symbol
