"""Closed forms to hold measurements against."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dsp.arrays import FloatArray
from dsp.constellations import Constellation
from dsp.paths import Paths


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


def channel_energy(paths: Paths, block_length: int) -> FloatArray:
    """‖H‖² / K for paths (..., P) with whole-sample delays: the energy that a block's mean symbol arrives with.

    Paths of one delay add as amplitudes, so far as their Dopplers leave them in step over the block.
    """
    beat = paths.doppler[..., :, None] - paths.doppler[..., None, :]
    beat = beat - np.rint(beat)
    in_step = np.sinc(beat * block_length) / np.sinc(beat) * np.exp(1j * np.pi * beat * (block_length - 1))
    in_step *= (paths.delay[..., :, None] - paths.delay[..., None, :]) % block_length == 0
    gain = paths.gain * np.exp(-2j * np.pi * paths.doppler * paths.delay)
    return np.maximum(np.einsum("...p,...pq,...q->...", gain, in_step, gain.conj()).real, 0)


def matched_filter_bound(
    constellation: Constellation, paths: Paths, block_length: int, noise_variance: float
) -> FloatArray:
    """Each block's BER if every symbol arrived with the block's mean energy, free of interference from the others.

    No detector does better on average, under any waveform: BER is convex in a symbol's energy, so sharing that energy
    out unevenly only adds errors.
    """
    energy = channel_energy(paths, block_length)
    return awgn_ber(constellation, energy / noise_variance) if noise_variance else np.zeros_like(energy)
