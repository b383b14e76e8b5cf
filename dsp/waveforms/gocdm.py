"""Generalized orthogonal chirp division multiplexing: s = Θ^H x, where Θ is the GDFnT of shape (m, n)."""

from dsp.arrays import ComplexArray
from dsp.transforms import gdfnt, igdfnt
from dsp.waveforms import Waveform
from dsp.waveforms.structure import FRESNEL, Structure


def modulate(symbols: ComplexArray, waveform: Waveform) -> ComplexArray:
    return igdfnt(symbols, waveform.m, waveform.n)


def demodulate(samples: ComplexArray, waveform: Waveform) -> ComplexArray:
    return gdfnt(samples, waveform.m, waveform.n)


def structure(waveform: Waveform) -> Structure:
    return Structure(FRESNEL, m=waveform.m)
