"""Soft symbols: one block as it was sent, as far as a detector's evidence tells, for the channel to be fitted to."""

from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.constellations import Constellation
from dsp.estimate.soft import (
    ENTRIES,
    LOWEST_OCTAVE,
    MOST_CORRECTION,
    MOST_DIVERGENCE,
    NEGLIGIBLE,
    STEP,
    divergence_table,
)
from dsp.prior import Prior
from dsp.reference.detect import moments, posterior
from dsp.reference.waveforms import demodulator
from dsp.waveforms import Waveform

_EVENNESS_POWER = 8
"""The correction fades this steeply as the symbols' reliabilities spread."""


class SoftBlock(NamedTuple):
    """x̄ and ȳ in the time domain, (K,); ᾱ; and the sum of the posterior variances."""

    sent: ComplexArray
    received: ComplexArray
    divergence: float
    uncertainty: float


def expected_divergence(constellation: Constellation, snr: FloatArray) -> FloatArray:
    """α = E ∂x̂/∂r = SNR · MMSE(SNR), from the table, and at most a Gaussian symbol's SNR / (1 + SNR)."""
    tabulated = np.interp(np.log2(snr), LOWEST_OCTAVE + STEP * np.arange(ENTRIES), divergence_table(constellation))
    return np.minimum(tabulated, snr / (1 + snr))


def soft_block(
    waveform: Waveform,
    channel: ComplexArray,
    received: ComplexArray,
    symbols: ComplexArray,
    variances: FloatArray,
    prior: Prior,
) -> SoftBlock:
    """For y = H·x + noise, with the time-domain `channel` H (K, K), `received` y (K,), and the evidence r = `symbols`
    of these `variances` (K,). With the posterior mean x̂ and each symbol's α,

        x̄ = (x̂ − α·r) / (1 − α),    ȳ = H·x̄ + (y − H·x̂) / (1 − ᾱ).

    α is `expected_divergence` times the prior's variance, scaled a little toward the block's own mean of ∂x̂/∂r.
    """
    points, snr = waveform.constellation.points, 1 / variances.astype(float)
    mean, spread = moments(points, posterior(points, symbols, variances, prior))
    slope, divergence = np.mean(spread * snr), np.zeros(len(snr))
    if slope > NEGLIGIBLE:
        expected = expected_divergence(waveform.constellation, snr) * prior.variance
        most = MOST_CORRECTION * (snr.mean() ** 2 / np.mean(snr**2)) ** _EVENNESS_POWER
        divergence = expected * np.clip(slope / max(expected.mean(), 1e-30), 1 - most, 1 + most)
    mean_divergence, divergence = (
        min(float(divergence.mean()), MOST_DIVERGENCE),
        np.minimum(divergence, MOST_DIVERGENCE),
    )
    modulator = demodulator(waveform).conj().T
    sent = modulator @ ((mean - divergence * symbols) / (1 - divergence))
    heard = channel @ sent + (received - channel @ modulator @ mean) / (1 - mean_divergence)
    return SoftBlock(sent, heard, mean_divergence, float(spread.sum()))
