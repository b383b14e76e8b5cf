"""Orthogonal time frequency space: m delay bins and n Doppler bins, rectangular pulses and one prefix a block."""

import numpy as np

from dsp.arrays import ComplexArray
from dsp.waveforms import Waveform
from dsp.waveforms.structure import OTFS, Structure


def _grid(values: ComplexArray, waveform: Waveform) -> ComplexArray:
    return values.reshape(*values.shape[:-1], waveform.n, waveform.m)


def modulate(symbols: ComplexArray, waveform: Waveform) -> ComplexArray:
    return np.fft.ifft(_grid(symbols, waveform), axis=-2, norm="ortho").reshape(symbols.shape)


def demodulate(samples: ComplexArray, waveform: Waveform) -> ComplexArray:
    return np.fft.fft(_grid(samples, waveform), axis=-2, norm="ortho").reshape(samples.shape)


def structure(waveform: Waveform) -> Structure:
    return Structure(OTFS, m=waveform.m)
