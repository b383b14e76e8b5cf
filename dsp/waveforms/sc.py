"""Single carrier: the symbols are the samples."""

from dsp.arrays import ComplexArray
from dsp.waveforms import Waveform
from dsp.waveforms.structure import SINGLE_CARRIER, Structure


def modulate(symbols: ComplexArray, waveform: Waveform) -> ComplexArray:
    return symbols.copy()


def demodulate(samples: ComplexArray, waveform: Waveform) -> ComplexArray:
    return samples.copy()


def structure(waveform: Waveform) -> Structure:
    return Structure(SINGLE_CARRIER)
