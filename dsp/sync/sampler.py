"""From the radio's samples to symbol-rate samples: DC and image removal, gain, carrier, matched filter and timing."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.estimate.leakage import remove_tones, tone_search
from dsp.estimate.wiener import Wiener
from dsp.frame.layout import GUARD
from dsp.frame.pulse import pulse
from dsp.kernels.compile import brief_kernel, inline, routine, shared
from dsp.kernels.functions import Signal, blank, element, first, squared, tone, zeros
from dsp.kernels.simd import (
    LANES,
    Vec,
    conj,
    fma,
    imag,
    join,
    load,
    maximum,
    minimum,
    power,
    real,
    splat,
    store,
    total,
    widen,
)
from dsp.kernels.struct import Struct
from dsp.kernels.workspace import per_thread

_PHASES = 64
"""Fractions of a sample that the matched filter is tabulated at. The error is then under −40 dB."""
_PIECE = 256
"""Symbols filtered at a time."""
_LOUDEST = 1e4
"""Samples are limited to this many times the frame's level, so that one wild sample cannot overflow anything."""
_SIGNIFICANT = 12
"""An offset is removed only when its power is this many times what chance gives: removing a guess would add error."""
_MOST_SKEW = 0.5
"""A greater mean of x² over the power is the signal's own, and no radio's IQ imbalance."""


class SyncState(NamedTuple):
    """Symbol t of a frame lies at sample `start` + t·`step`, and is turned by e^(−j2π·carrier·t)."""

    start: float
    step: float
    carrier: float
    gain: float = 1.0
    dc: complex = 0j
    image: complex = 0j


class Sampler(Struct):
    oversample: int
    filters: FloatArray  # [fraction of a sample, tap]
    mixed: Signal
    branches: Signal  # `mixed`, dealt out into `oversample` signals at the symbol rate


@cache
def _filters(oversample: int) -> FloatArray:
    taps = np.arange(1 - GUARD * oversample, GUARD * oversample + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    return (pulse(taps / oversample) / oversample).astype(np.float32)


@per_thread
def sampler(oversample: int) -> Sampler:
    symbols = _PIECE + 2 * GUARD + 2 * LANES
    return Sampler(oversample, _filters(oversample), zeros(2, symbols * oversample), zeros(oversample, 2, symbols))


@routine
def _moments(raw: ComplexArray) -> tuple[complex, float, complex]:
    """The mean of x, of |x|² and of x², over the whole vectors in `raw`."""
    sums, squares, energy = widen(splat(0j)), widen(splat(0j)), widen(splat(0.0))
    count = max(len(raw) // LANES, 1) * LANES
    for t in range(0, len(raw) - LANES + 1, LANES):
        value = widen(load(raw, t))
        sums += value
        squares += value * value
        energy += power(value)
    return total(sums) / count, total(energy) / count, total(squares) / count


@brief_kernel
def calibrate(raw: ComplexArray, oversample: int, circular: bool) -> tuple[float, complex, complex]:
    """The gain that brings `raw` to unit power, its DC offset, and its IQ image.

    An image shows as a mean of x², which only means something if the signal itself is `circular`, with no such mean.
    """
    mean, energy, square = _moments(raw)
    energy -= squared(mean)
    if not 1e-70 < energy < 1e70:
        return 1.0, 0j, 0j
    chance = _SIGNIFICANT * oversample / len(raw)
    skew = (square - mean * mean) * (1 / energy)
    dc = mean if squared(mean) > chance * energy else 0j
    return 1 / math.sqrt(energy), dc, skew * 0.5 if circular and 2 * chance < squared(skew) < _MOST_SKEW**2 else 0j


@inline
def _limit(value: Vec) -> Vec:
    return minimum(maximum(value, -_LOUDEST), _LOUDEST)


@routine
def _mix(raw: ComplexArray, sync: SyncState, begin: int, count: int, out: Signal) -> None:
    frequency = -sync.carrier / sync.step
    carrier, step = tone(frequency * (begin - sync.start), frequency)
    for t in range(0, count, LANES):
        value = (load(raw, begin + t) - sync.dc) * sync.gain if 0 <= begin + t <= len(raw) - LANES else splat(0j)
        value = join(_limit(real(value)), _limit(imag(value)))
        store(out, t, first((value - sync.image * conj(value)) * carrier, count - t))
        carrier *= step


@routine
def _filter_piece(
    raw: ComplexArray, sync: SyncState, work: Sampler, time: int, count: int, out: Signal, at: int
) -> None:
    oversample = work.oversample
    begin = math.floor(sync.start + time * sync.step) - (GUARD + 2) * oversample
    symbols = count + 2 * GUARD + LANES + 4
    _mix(raw, sync, begin, symbols * oversample, work.mixed)
    for branch in range(oversample):
        dealt = work.branches[branch]
        for t in range(symbols):
            value = element(work.mixed, np.uintp(t * oversample + branch))
            dealt[0, t], dealt[1, t] = value.real, value.imag
    for t in range(0, count, LANES):
        # One timing for 16 symbols: the clock drifts by a thousandth of a symbol in that time.
        position = sync.start + (time + t + 7.5) * sync.step - 7.5 * oversample - begin
        weights = work.filters[round(position % 1 * _PHASES)]
        oldest, value = int(position) + 1 - GUARD * oversample, splat(0j)
        for tap in range(oversample):
            source, offset = work.branches[(oldest + tap) % oversample], (oldest + tap) // oversample
            for symbol in range(2 * GUARD):
                value = fma(load(source, offset + symbol), weights[symbol * oversample + tap], value)
        store(out, at + t, first(value, count - t))


@shared
def sample(raw: ComplexArray, sync: SyncState, work: Sampler, time: int, count: int, out: Signal) -> None:
    """Put symbols `time` to `time + count` of the frame in `out`. What lies outside `raw` reads as zero."""
    if work.oversample == 1:
        _mix(raw, sync, round(sync.start) + time, count, out)
        return
    for at in range(0, count, _PIECE):
        _filter_piece(raw, sync, work, time + at, min(_PIECE, count - at), out, at)


@brief_kernel
def sample_frame(
    raw: ComplexArray, sync: SyncState, work: Sampler, tones: Wiener, length: int, lead: int, out: Signal
) -> None:
    """`at_symbol_rate` for kernels. `tones` is from `tone_search`."""
    sample(raw, sync, work, -lead, length + 2 * lead, out)
    for t in range(-(-(length + 2 * lead) // LANES) * LANES, out.shape[1], LANES):
        store(out, t, 0j)
    remove_tones((out, out, out), 1, lead, tones)


def at_symbol_rate(raw: ComplexArray, sync: SyncState, oversample: int, length: int, lead: int) -> Signal:
    """A frame's first `length` symbols, with `lead` more at each end."""
    signal = blank(length + 2 * lead)
    sample_frame(raw, sync, sampler(oversample), tone_search(length), length, lead, signal)
    return signal
