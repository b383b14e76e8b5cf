"""Orthogonal chirp division multiplexing: GOCDM with m = 1, at the same block length."""

from dsp.arrays import ComplexArray
from dsp.transforms import gdfnt, igdfnt
from dsp.waveforms import Waveform
from dsp.waveforms.structure import FRESNEL, Structure


def modulate(symbols: ComplexArray, waveform: Waveform) -> ComplexArray:
    return igdfnt(symbols, 1, waveform.block_length)


def demodulate(samples: ComplexArray, waveform: Waveform) -> ComplexArray:
    return gdfnt(samples, 1, waveform.block_length)


def structure(waveform: Waveform) -> Structure:
    return Structure(FRESNEL)
