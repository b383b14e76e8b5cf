"""Orthogonal frequency division multiplexing: one symbol on each carrier of a DFT."""

import numpy as np

from dsp.arrays import ComplexArray
from dsp.waveforms import Waveform
from dsp.waveforms.structure import OFDM, Structure


def modulate(symbols: ComplexArray, waveform: Waveform) -> ComplexArray:
    return np.fft.ifft(symbols, norm="ortho")


def demodulate(samples: ComplexArray, waveform: Waveform) -> ComplexArray:
    return np.fft.fft(samples, norm="ortho")


def structure(waveform: Waveform) -> Structure:
    return Structure(OFDM)
