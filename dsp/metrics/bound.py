"""The matched-filter bound: the BER of a detector that is told every symbol but the one that it decides."""

from itertools import combinations

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.metrics.theory import awgn_ber
from dsp.waveforms import Waveform

_BINS_PER_DB = 50


def symbol_energies(waveform: Waveform, taps: dict[int, ComplexArray]) -> FloatArray:
    """The energy (blocks, K) that each symbol arrives with, in no set order: the squared column norms of Θ H Θ^H.

    `taps` are those of `dsp.channel.blocks.taps`. No matrix is formed. In each waveform a symbol is one pulse train,
    with a pulse every `stride` samples, moved in time by less than a stride and in frequency by whole cycles a block.
    So two echoes of a symbol overlap only if their delays differ by whole strides, and what their overlap adds to the
    energy is a sinusoid in the symbol's frequency.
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
    # Nearly equal energies are taken together at their mean, which spares most evaluations and errs by under 0.1%.
    bins = (10 * _BINS_PER_DB * np.log10(np.maximum(energies, 1e-20)) + 201 * _BINS_PER_DB).astype(np.intp)
    counts = np.bincount(bins)
    means = np.bincount(bins, energies)[counts > 0] / counts[counts > 0]
    rates = awgn_ber(waveform.constellation, means / np.asarray(noise_variances)[:, None])
    return (rates * counts[counts > 0]).sum(axis=1) / len(energies)
