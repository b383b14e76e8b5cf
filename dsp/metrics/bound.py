"""The matched-filter bound: the BER of a detector that is told every symbol but the one that it decides."""

from itertools import combinations

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.metrics.theory import awgn_ber
from dsp.waveforms import Waveform

_BINS_PER_DB = 50
"""Nearly equal energies are taken together at their mean, which spares most evaluations and errs by under 0.1%."""
_LEAST_ENERGY_DB = -200
"""Anything fainter is a guess at every noise level."""
_MOST_VALUES = 1 << 20
"""Of each array in the general case, 8 MB, so that memory does not grow with the square of the block length."""


def symbol_energies(waveform: Waveform, taps: dict[int, ComplexArray]) -> FloatArray:
    """The energy (blocks, K) that each symbol arrives with, in no set order: the squared column norms of Θ H Θ^H.

    `taps` are those of `dsp.channel.blocks.taps`.
    """
    return _of_pulse_trains(waveform, taps) if waveform.structure else _of_any_waveform(waveform, taps)


def _of_any_waveform(waveform: Waveform, taps: dict[int, ComplexArray]) -> FloatArray:
    """Send each symbol alone: Σ_t |Σ_d taps[d][t] · s[t − d]|², where s is the symbol's samples."""
    length, gains = waveform.block_length, np.stack(list(taps.values()), axis=-1).swapaxes(0, 1)  # (K, blocks, taps)
    times = (np.arange(length)[:, None] - np.array(list(taps), int)) % length
    energies = np.empty((gains.shape[1], length), np.float32)
    symbols = min(max(1, _MOST_VALUES // times.size), length)
    blocks = max(1, _MOST_VALUES // (length * symbols))
    for first in range(0, length, symbols):
        alone = waveform.modulate(np.eye(min(symbols, length - first), length, first, np.complex64))
        echoes = np.ascontiguousarray(alone.T[times])  # (K, taps, symbols)
        for block in range(0, len(energies), blocks):
            heard = (gains[:, block : block + blocks] @ echoes).view(gains.real.dtype)
            parts = np.einsum("tbs,tbs->bs", heard, heard)
            energies[block : block + blocks, first : first + symbols] = parts[:, ::2] + parts[:, 1::2]
    return energies


def _of_pulse_trains(waveform: Waveform, taps: dict[int, ComplexArray]) -> FloatArray:
    """The same with no matrix, for a waveform that has a `structure`.

    In those a symbol is one pulse train, with a pulse every `stride` samples, moved in time by less than a stride and
    in frequency by whole cycles a block. So two echoes of a symbol overlap only if their delays differ by whole
    strides, and what their overlap adds to the energy is a sinusoid in the symbol's frequency.
    """
    length = waveform.block_length
    first = waveform.modulate(np.eye(1, length, dtype=np.complex64)[0])
    pulses = np.count_nonzero(first)
    stride = length // pulses
    train = first[::stride].repeat(stride)
    echoes = {delay: (gain * np.roll(train, delay)).reshape(-1, pulses, stride) for delay, gain in taps.items()}

    overlaps = np.zeros_like(next(iter(echoes.values())))
    for delay, echo in echoes.items():
        overlaps[:, 0] += np.roll(np.vecdot(echo.mT, echo.mT), -delay, axis=-1)
    for one, other in combinations(echoes, 2):
        strides, apart = divmod(one - other, stride)
        if not apart:
            overlap = np.vecdot(echoes[other].mT, echoes[one].mT)
            overlaps[:, strides % pulses] += 2 * np.roll(overlap, -one, axis=-1)
    return np.maximum(np.fft.fft(overlaps, axis=1).real, 0).reshape(-1, length)


def matched_filter_bound(waveform: Waveform, taps: dict[int, ComplexArray], noise_variances: FloatArray) -> FloatArray:
    """The bound at each noise variance, as a mean over the blocks of `taps`."""
    energies = symbol_energies(waveform, taps).ravel()
    levels_db = 10 * np.log10(np.maximum(energies, 10 ** (_LEAST_ENERGY_DB / 10)))
    bins = ((levels_db - _LEAST_ENERGY_DB) * _BINS_PER_DB).astype(np.intp)
    counts = np.bincount(bins)
    means = np.bincount(bins, energies)[counts > 0] / counts[counts > 0]
    rates = awgn_ber(waveform.constellation, means / np.asarray(noise_variances)[:, None])
    return (rates * counts[counts > 0]).sum(axis=1) / len(energies)
