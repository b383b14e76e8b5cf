"""The channel in the symbol domain, as cyclic diagonals, from the closed form and with no dense matrix.

A tap of delay l is a sum of virtual paths c·Λ^k·Π^l with whole Doppler bins k; c is the paper's h̃·λ_b. Each waveform
turns a virtual path into one diagonal. With p′ the column and p = p′ + shift the row, both modulo K:

    GOCDM           shift l + kM     c · e^(−jπk(k + N mod 2)/N) · e^(j2πkp/K)
    single carrier  shift l          c · e^(j2πkp/K)
    AFDM            shift k − ql     c · e^(jπql²/K) · e^(−j2πlp′/K)        q = 2K·c1; OFDM has q = 0
    OTFS            shift l mod M + (k − w)M     c · e^(j2πk(p mod M)/K) · e^(−j2π⌊p′/M⌋(⌊l/M⌋ + w)/N)

The GOCDM line is the paper's formula with its two chirps multiplied out. OTFS takes two half-filled diagonals: w is 1
in the columns where the delay wraps around the grid, and 0 in the others.
"""

import math

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.detect.basis import Basis
from dsp.detect.taps import Taps
from dsp.kernels.compile import inline, routine
from dsp.kernels.fft import FORWARD, fft
from dsp.kernels.functions import Signal, clear, element, first, mean_power, phasor, squared, zeros
from dsp.kernels.simd import LANES, lane_numbers, load, rint, splat, store, where_above
from dsp.kernels.struct import Struct
from dsp.waveforms.structure import FRESNEL, OTFS, SINGLE_CARRIER

_MOST_EDGES = 1 << 20
"""Keeps message passing within about 40 MB. Diagonals past it are treated as noise, weakest first."""
_NOTHING = 1e-11
"""A virtual path below this share of its tap's power is rounding error."""


class Diagonals(Struct):
    """`values[d]` is the diagonal with cyclic shift `shift[d]`, by column. `size` is their number, and that of the
    strong ones, which come first. The rest is working space."""

    size: IntArray
    even_power: FloatArray  # one element: that of the weak ones together, if it is about the same in every row, or 0
    shift: IntArray
    values: Signal
    virtual: IntArray  # a row for each virtual path: its shift, delay, Doppler bin and w
    strength: ComplexArray
    shift_power: FloatArray  # by shift; zero between calls
    slot: IntArray  # by shift
    used: IntArray
    is_filled: np.ndarray  # by diagonal
    spectrum: Signal
    turns: ComplexArray  # e^(jπi/K)
    tones: ComplexArray  # the first 16 samples of the tone in each bin


def diagonals(length: int, taps: int) -> Diagonals:
    """Room for the diagonals of a channel with up to `taps` taps."""
    capacity, virtual = max(1, min(length, _MOST_EDGES // length)), 2 * length * max(1, min(taps, length))
    return Diagonals(
        np.zeros(2, np.int64),
        np.zeros(1),
        np.zeros(capacity, np.int64),
        zeros(capacity, 2, length),
        np.zeros((virtual, 4), np.int32),
        np.zeros(virtual, np.complex64),
        np.zeros(length),
        np.zeros(length, np.int64),
        np.zeros(length, np.int64),
        np.zeros(capacity, bool),
        zeros(2, length),
        np.exp(1j * np.pi * np.arange(2 * length) / length).astype(np.complex64),
        np.exp(2j * np.pi * np.outer(np.arange(length), np.arange(LANES)) / length).astype(np.complex64).ravel(),
    )


@inline
def _wrapped(index: int, length: int) -> int:
    """index mod length, most often with no division."""
    return index if 0 <= index < length else index + length if -length <= index < 0 else index % length


@inline
def _placement(basis: Basis, delay: int, k: int, wrapped: int) -> tuple[int, float]:
    """A virtual path's shift, and the share of the columns that it fills."""
    if basis.kind == OTFS:
        late = delay % basis.m
        return late + (k - wrapped) * basis.m, (late if wrapped else basis.m - late) / basis.m
    if basis.kind == FRESNEL:
        return delay + k * basis.m, 1.0
    return (delay if basis.kind == SINGLE_CARRIER else k - basis.slope * delay), 1.0


@routine
def _list_virtual_paths(basis: Basis, taps: Taps, reach: int, out: Diagonals) -> tuple[int, int, float]:
    """Returns the numbers of virtual paths and of distinct shifts, and the power more than `reach` bins from a path."""
    length, paths, shifts, beyond = basis.length, 0, 0, 0.0
    for tap in range(taps.size[0]):
        fft(basis.whole, taps.gain[tap], out.spectrum, FORWARD)
        tap_power = left = mean_power(taps.gain[tap], length)
        lowest = taps.bins[tap, 0] - reach
        for k in range(lowest, min(taps.bins[tap, 1] + reach + 1, lowest + length)):
            strength = element(out.spectrum, _wrapped(k, length)) * (1 / length)
            left -= squared(strength)
            for wrapped in range(2 if basis.kind == OTFS else 1):
                shift, share = _placement(basis, taps.delay[tap], k, wrapped)
                if not share * squared(strength) > _NOTHING * tap_power:
                    continue
                shift = _wrapped(shift, length)
                if out.shift_power[shift] == 0:
                    out.used[shifts] = shift
                    shifts += 1
                out.shift_power[shift] += share * squared(strength)
                row = out.virtual[paths]
                row[0], row[1], row[2], row[3] = shift, taps.delay[tap], k, wrapped
                out.strength[paths] = strength
                paths += 1
        beyond += max(left, 0.0)
    return paths, shifts, beyond


@routine
def _pruning_level(out: Diagonals, shifts: int, budget: float) -> float:
    """The power under which diagonals are dropped: as high as `budget` allows, and high enough for the rest to fit."""
    low, high = budget / max(shifts, 1), budget
    for _ in range(5 if budget > 0 else 0):
        level, dropped = math.sqrt(low * high), 0.0
        for index in range(shifts):
            power = out.shift_power[out.used[index]]
            dropped += power if power < level else 0.0
        low, high = (level, high) if dropped <= budget else (low, level)
    while shifts > len(out.shift):
        kept = 0
        for index in range(shifts):
            kept += out.shift_power[out.used[index]] >= low
        if kept <= len(out.shift):
            break
        low = max(1.2 * low, 1e-20)
    return low


@routine
def _add_otfs(basis: Basis, delay: int, k: int, wrapped: int, strength: complex, values: Signal) -> None:
    m, length = basis.m, basis.length
    late = delay % m - wrapped * m
    for t in range(0, length, LANES):
        column = lane_numbers() + t
        doppler_bin = rint((column - (m - 1) / 2) * (1 / m))
        delay_bin = column - doppler_bin * m + late
        value = strength * phasor(delay_bin * (k / length) - doppler_bin * ((delay // m + wrapped) * m / length))
        value = where_above(delay_bin, -0.5, where_above(m - 0.5, delay_bin, value, 0j), 0j)
        store(values, t, load(values, t) + first(value, length - t))


@routine
def _add_tone(out: Diagonals, slot: int, phase: int, k: int, strength: complex) -> None:
    """Add strength · e^(jπ(phase + 2kt)/K) to a diagonal."""
    length, values, is_filled = len(out.slot), out.values[slot], out.is_filled[slot]
    value = load(out.tones, _wrapped(k, length) * LANES) * (strength * out.turns[phase % (2 * length)])
    step = splat(out.turns[2 * _wrapped(k * LANES, length)])
    for t in range(0, length, LANES):
        store(values, t, first(value + load(values, t) if is_filled else value, length - t))
        value *= step


@routine
def build(basis: Basis, taps: Taps, reach: int, budget: float, weak: float, out: Diagonals) -> float:
    """Fill `out`, keeping `reach` (the paper's B) bins each side of a path and dropping the weakest diagonals up to a
    total power of `budget`. Returns the power left out by both, which the detector must count as noise. A diagonal
    counts as strong if its power is `weak` or more."""
    length, is_odd = basis.length, basis.length // basis.m % 2
    paths, shifts, left_out = _list_virtual_paths(basis, taps, reach, out)
    level, count, strong = _pruning_level(out, shifts, budget), 0, 0
    for index in range(shifts):
        count += out.shift_power[out.used[index]] >= max(level, weak)
    out.size[1], out.even_power[0] = count, 0.0
    for index in range(shifts):
        shift = out.used[index]
        if out.shift_power[shift] < level:
            left_out += out.shift_power[shift]
            out.slot[shift] = -1
        else:
            is_strong = out.shift_power[shift] >= weak
            slot = strong if is_strong else count
            out.slot[shift], out.shift[slot], out.is_filled[slot] = slot, shift, False
            out.even_power[0] += 0.0 if is_strong or basis.kind != FRESNEL else out.shift_power[shift]
            strong, count = strong + is_strong, count + (not is_strong)
        out.shift_power[shift] = 0
    out.size[0] = count
    for path in range(paths):
        shift, delay, k, wrapped = out.virtual[path]
        slot, strength = out.slot[shift], out.strength[path]
        if slot < 0:
            continue
        if basis.kind == OTFS:
            clear(out.values[slot], 0 if out.is_filled[slot] else length)
            _add_otfs(basis, delay, k, wrapped, strength, out.values[slot])
        elif basis.kind in (FRESNEL, SINGLE_CARRIER):
            chirp = basis.m * k * (k + is_odd) if basis.kind == FRESNEL else 0
            _add_tone(out, slot, 2 * k * shift - chirp, k, strength)
        else:
            _add_tone(out, slot, basis.slope * delay * delay, -delay, strength)
        out.is_filled[slot] = True
    return left_out
