"""The channel's capacity, which no code, waveform or detector can beat.

A block r = H s + noise of variance N0, with H known to RX and unit-power symbols, carries at most

    log2 det(I + H Hᴴ / N0)

bits if TX does not know H and so spreads its power evenly. Every unitary waveform has the same limit. A frame is in
outage when its blocks together carry less than its messages; the share of such frames is the least frame error rate
that long codewords can have (Tse and Viswanath, "Fundamentals of Wireless Communication", section 5.4).
"""

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import ComplexArray, FloatArray

_SEARCH_DB = -60.0, 100.0
_HALVINGS = 20
"""These narrow the search to 0.0002 dB."""


def eigenvalues(taps: dict[int, ComplexArray], symbols: ComplexArray) -> FloatArray:
    """The power gains (blocks, S) of the parallel channels that each block's S data symbols have between them.

    `taps` are those of `dsp.channel.blocks.taps`. `symbols` (blocks, S, K) are the samples of each symbol alone; with
    no pilots any unitary matrix gives the same gains.
    """
    values = np.empty(symbols.shape[:2])
    for block, sent in enumerate(symbols):
        heard = np.sum([gain[block] * np.roll(sent, delay, axis=1) for delay, gain in taps.items()], axis=0)
        values[block] = np.linalg.eigvalsh(heard @ heard.conj().T)
    return np.maximum(values, 0)


def capacity(gains: FloatArray, noise_variance: ArrayLike) -> FloatArray:
    """In bits a symbol, with Gaussian symbols, as a mean over the last axis of the `eigenvalues`.

    >>> capacity(np.ones((1, 8)), 1 / 3)
    array([2.])
    """
    return np.log2(1 + gains / np.asarray(noise_variance)[..., None]).mean(axis=-1)


def outage_snr_db(gains: FloatArray, bits_per_symbol: float) -> FloatArray:
    """For each row of `gains`, such as a frame's, the 1 / N0 in dB under which it cannot carry this rate."""
    low, high = (np.full(gains.shape[:-1], end) for end in _SEARCH_DB)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_enough = capacity(gains, 10 ** (-middle / 10)) >= bits_per_symbol
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    return (low + high) / 2
