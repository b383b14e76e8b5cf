"""Affine frequency division multiplexing: OFDM times a chirp of rate c1 = `slope` / 2K, with c2 = 0."""

import numpy as np

from dsp.arrays import ComplexArray
from dsp.waveforms import Waveform
from dsp.waveforms.structure import AFDM, Structure


def slope(waveform: Waveform) -> int:
    """2K·c1: how many bins apart AFDM puts neighbouring delays.

    It is the largest that fits every delay of the prefix into a block, which leaves the most room for Doppler. K·slope
    is kept even, which makes AFDM's chirp-periodic prefix a plain cyclic one.
    """
    widest = max(1, waveform.block_length // max(waveform.cp + 1, 4))
    if widest * waveform.block_length % 2:
        return widest - 1 if widest > 1 else 2
    return widest


def chirp(waveform: Waveform) -> ComplexArray:
    """e^(j2π c1 t²) over one block."""
    length = waveform.block_length
    return np.exp(1j * np.pi * (slope(waveform) * np.arange(length) ** 2 % (2 * length)) / length)


def modulate(symbols: ComplexArray, waveform: Waveform) -> ComplexArray:
    samples = np.fft.ifft(symbols, norm="ortho")
    return samples * chirp(waveform).astype(samples.dtype)


def demodulate(samples: ComplexArray, waveform: Waveform) -> ComplexArray:
    return np.fft.fft(samples * chirp(waveform).conj().astype(np.result_type(samples, np.complex64)), norm="ortho")


def structure(waveform: Waveform) -> Structure:
    return Structure(AFDM, slope=slope(waveform))
