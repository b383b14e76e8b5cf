"""One block's channel as a dense matrix."""

import numpy as np

from dsp.arrays import ComplexArray
from dsp.paths import Paths
from dsp.reference.waveforms import demodulator
from dsp.waveforms import Waveform


def time_channel(paths: Paths, length: int) -> ComplexArray:
    """The paper's H = Σ h̃ Λ^(k + κ) Π^l, (K, K), for paths (P,) of whole delays:

    r[t] = Σ gain · e^(j2π·doppler·(t − delay)) · s[(t − delay) mod K].
    """
    time, matrix = np.arange(length), np.zeros((length, length), complex)
    for gain, delay, doppler in zip(paths.gain, paths.delay, paths.doppler, strict=True):
        matrix[time, (time - int(delay)) % length] += gain * np.exp(2j * np.pi * doppler * (time - delay))
    return matrix


def symbol_channel(waveform: Waveform, paths: Paths) -> ComplexArray:
    """H_eff = Θ H Θ^H, (K, K): from sent symbols to demodulated ones."""
    transform = demodulator(waveform)
    return transform @ time_channel(paths, waveform.block_length) @ transform.conj().T


def truncated(paths: Paths, length: int, reach: int) -> tuple[Paths, float]:
    """Each path as the 2B + 1 whole-Doppler paths of the paper's expansion, and the power that leaves out.

    A Doppler of k + κ bins puts the share (e^(j2πκ) − 1) / (K·(e^(j2π(κ − b)/K) − 1)) in bin k + b. B is `reach`.
    """
    rows, left_out = [], 0.0
    for gain, delay, doppler in zip(paths.gain, paths.delay, paths.doppler, strict=True):
        whole = round(doppler * length)
        fraction, b = doppler * length - whole, np.arange(-reach, reach + 1)
        share = np.exp(2j * np.pi * np.outer(fraction - b, np.arange(length)) / length).mean(axis=1)
        shifts = (whole + b) / length
        rows.append((gain * share * np.exp(2j * np.pi * (shifts - doppler) * delay), delay + 0 * b, shifts))
        left_out += abs(gain) ** 2 * (1 - np.sum(abs(share) ** 2))
    return Paths(*(np.concatenate(column) for column in zip(*rows, strict=True))), left_out
