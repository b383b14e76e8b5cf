"""Each waveform's transform as kernels run it, one block at a time. `Waveform` has the plain definitions."""

from typing import NamedTuple

import numpy as np

from dsp.kernels.compile import routine
from dsp.kernels.fft import FORWARD, INVERSE, Plan, fft, plan
from dsp.kernels.functions import Signal, copy, planes, zeros
from dsp.kernels.simd import LANES, conj, load, store
from dsp.waveforms import Waveform

FRESNEL, SINGLE_CARRIER, OFDM, AFDM, OTFS = range(5)
_KINDS = {"gocdm": FRESNEL, "ocdm": FRESNEL, "sc": SINGLE_CARRIER, "ofdm": OFDM, "afdm": AFDM, "otfs": OTFS}


class Basis(NamedTuple):
    """The GDFnT commutes with a cyclic shift (the paper's Lemma 1), so it is a phase for each frequency between two
    FFTs, whatever m and n are. The other waveforms are one FFT and a phase for each sample. `phases` holds either kind,
    with the FFTs' scale."""

    kind: int
    length: int
    m: int
    slope: int
    phases: Signal
    whole: Plan
    own: Plan
    scratch: Signal


def basis(waveform: Waveform) -> Basis:
    kind, length = _KINDS[waveform.kind], waveform.block_length
    m = waveform.fresnel_shape[0]
    columns = m if kind == OTFS else 1
    if kind in (FRESNEL, SINGLE_CARRIER):
        phases = np.fft.fft(waveform.modulate(np.eye(1, length, dtype=complex)[0])) / length
    else:
        phases = (waveform.afdm_chirp() if kind == AFDM else np.ones(length)) * np.sqrt(columns / length)
    slope = waveform.afdm_slope if kind == AFDM else 0
    return Basis(kind, length, m, slope, planes(phases), plan(length), plan(length, columns), zeros(2, length))


@routine
def modulate(basis: Basis, symbols: Signal, samples: Signal) -> None:
    if basis.kind == SINGLE_CARRIER:
        copy(symbols, samples, basis.length)
        return
    turned = basis.scratch if basis.kind == FRESNEL else samples
    fft(basis.own, symbols, turned, FORWARD if basis.kind == FRESNEL else INVERSE)
    for t in range(0, basis.length, LANES):
        store(turned, t, load(turned, t) * load(basis.phases, t))
    if basis.kind == FRESNEL:
        fft(basis.own, turned, samples, INVERSE)


@routine
def _unturn(basis: Basis, source: Signal, symbols: Signal, direction: int) -> None:
    for t in range(0, basis.length, LANES):
        store(basis.scratch, t, load(source, t) * conj(load(basis.phases, t)))
    fft(basis.own, basis.scratch, symbols, direction)


@routine
def demodulate(basis: Basis, samples: Signal, symbols: Signal) -> None:
    if basis.kind == SINGLE_CARRIER:
        copy(samples, symbols, basis.length)
    elif basis.kind == FRESNEL:
        fft(basis.own, samples, symbols, FORWARD)
        _unturn(basis, symbols, symbols, INVERSE)
    else:
        _unturn(basis, samples, symbols, FORWARD)


@routine
def demodulate_spectrum(basis: Basis, spectrum: Signal, symbols: Signal) -> None:
    """`demodulate` for the samples whose unscaled DFT is `spectrum`."""
    if basis.kind in (FRESNEL, SINGLE_CARRIER):
        _unturn(basis, spectrum, symbols, INVERSE)
        return
    fft(basis.whole, spectrum, symbols, INVERSE)
    for t in range(0, basis.length, LANES):
        store(symbols, t, load(symbols, t) * (1 / basis.length))
    _unturn(basis, symbols, symbols, FORWARD)
