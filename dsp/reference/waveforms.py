"""Each waveform as a matrix, from its definition."""

import numpy as np

from dsp.arrays import ComplexArray
from dsp.waveforms import Waveform


def theta(m: int, n: int) -> ComplexArray:
    """The GDFnT, Θ = Φ ⊗ I_m, (mn, mn), with Φ[r, c] = e^(−jπ/4) e^(jπ(c − r)²/n) / √n. Odd n adds ½ to c − r."""
    index = np.arange(n)
    phi = np.exp(-1j * np.pi / 4 + 1j * np.pi / n * (index - index[:, None] + n % 2 / 2) ** 2) / np.sqrt(n)
    return np.kron(phi, np.eye(m))


def demodulator(waveform: Waveform) -> ComplexArray:
    """The unitary Θ, (K, K), in symbols = Θ · samples."""
    length, time = waveform.block_length, np.arange(waveform.block_length)
    dft = np.fft.fft(np.eye(length), norm="ortho")
    return {
        "gocdm": lambda: theta(waveform.m, waveform.n),
        "ocdm": lambda: theta(1, length),
        "sc": lambda: np.eye(length),
        "ofdm": lambda: dft,
        "otfs": lambda: np.kron(np.fft.fft(np.eye(waveform.n), norm="ortho"), np.eye(waveform.m)),
        "afdm": lambda: dft * np.exp(-2j * np.pi * waveform.afdm_slope / (2 * length) * time**2),
    }[waveform.kind]()
