"""Each waveform's transform as kernels run it, one block at a time. `Waveform` has the plain definitions."""

import weakref
from dataclasses import field, replace

import numpy as np

from dsp.arrays import ComplexArray
from dsp.detect.general import GeneralTransform
from dsp.kernels.callback import call_python
from dsp.kernels.compile import routine, shared
from dsp.kernels.fft import FORWARD, INVERSE, Plan, fft, plan
from dsp.kernels.functions import Signal, copy, first, planes, zeros
from dsp.kernels.simd import LANES, conj, load, store
from dsp.kernels.struct import Struct
from dsp.kernels.workspace import per_thread
from dsp.waveforms import Waveform
from dsp.waveforms.structure import DEMODULATE, FRESNEL, GENERAL, MODULATE, OTFS, SINGLE_CARRIER, Structure


class Basis(Struct):
    """The GDFnT commutes with a cyclic shift (the paper's Lemma 1), so it is a phase for each frequency between two
    FFTs, whatever m and n are. The other waveforms are one FFT and a phase for each sample. `phases` holds either kind,
    with the FFTs' scale. A plug-in's transform is the Python object at `callback`, which works on `scratch`.
    `is_local_in_time` says that its symbols are not all spread evenly over the block. If they are local in
    frequency too, and the block is short, `symbols` holds each one's samples."""

    kind: int
    length: int
    m: int
    slope: int
    phases: Signal
    whole: Plan
    own: Plan
    scratch: Signal
    callback: int = 0
    is_local_in_time: bool = False
    symbols: Signal = field(default_factory=lambda: zeros(0, 2, 1))


@per_thread
def basis(waveform: Waveform) -> Basis:
    (kind, m, slope), length = waveform.structure or Structure(GENERAL), waveform.block_length
    columns = m if kind == OTFS else 1
    first_symbol = waveform.modulate(np.eye(1, length, dtype=complex)[0])
    phases: ComplexArray
    if kind in (FRESNEL, SINGLE_CARRIER):
        phases = np.fft.fft(first_symbol) / length
    else:
        phases = np.full(length, (columns / length) ** 0.5, complex) if kind == OTFS else first_symbol
    made = Basis(kind, length, m, slope, planes(phases), plan(length), plan(length, columns), zeros(2, length))
    if kind != GENERAL:
        return made
    transform, scratch = GeneralTransform(waveform, made.scratch), made.scratch.view()
    weakref.finalize(scratch, id, transform)  # keeps it alive for as long as a kernel can be handed its address
    spectra, envelopes, _, matrix = transform.footprints
    symbols = made.symbols if spectra is None or envelopes is None or matrix is None else planes(matrix)
    return replace(
        made, scratch=scratch, callback=id(transform), is_local_in_time=envelopes is not None, symbols=symbols
    )


@routine
def _call_back(basis: Basis, operation: int, source: Signal, target: Signal) -> None:
    copy(source, basis.scratch, basis.length)
    call_python(basis.callback, operation)
    for t in range(0, basis.length, LANES):
        store(target, t, first(load(basis.scratch, t), basis.length - t))


@shared
def modulate(basis: Basis, symbols: Signal, samples: Signal) -> None:
    if basis.kind == SINGLE_CARRIER:
        copy(symbols, samples, basis.length)
        return
    if basis.kind == GENERAL:
        _call_back(basis, MODULATE, symbols, samples)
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


@shared
def demodulate(basis: Basis, samples: Signal, symbols: Signal) -> None:
    if basis.kind == SINGLE_CARRIER:
        copy(samples, symbols, basis.length)
    elif basis.kind == GENERAL:
        _call_back(basis, DEMODULATE, samples, symbols)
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
    demodulate(basis, symbols, symbols)
