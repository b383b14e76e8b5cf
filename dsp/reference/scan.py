"""Correlation over delay and Doppler, for signal[t] = Σ gain · e^(j2π·doppler·t) · template[t − delay] + noise."""

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray

HELD = 4
"""The scan's tone is held for this many samples, which limits it to ±1/8 of the symbol rate."""


def delay_doppler(
    signal: ComplexArray, template: ComplexArray, begin: int, end: int, delays: IntArray, dopplers: FloatArray
) -> FloatArray:
    """|Σ_t signal[t + delay] · template*[t] · e^(−j2π·doppler·τ)|², (D, F), for `delays` (D,) and `dopplers` (F,) in
    cycles a sample. t runs from `begin` to `end` in both arrays (N,), and τ is t − begin rounded down to `HELD`."""
    time = np.arange(begin, end)
    tones = np.exp(-2j * np.pi * np.outer((time - begin) // HELD * HELD, dopplers))
    return abs(signal[time + delays[:, None]] * template[time].conj() @ tones) ** 2


def delay_profile(
    signal: ComplexArray, at: int, template: ComplexArray, delays: IntArray, doppler: float
) -> FloatArray:
    """|Σ_t signal[at + t + delay] · template*[t] · e^(−j2π·doppler·t)|², (D,), over a whole `template` (T,)."""
    time = np.arange(len(template))
    return abs(signal[at + time + delays[:, None]] @ (template * np.exp(2j * np.pi * doppler * time)).conj()) ** 2
