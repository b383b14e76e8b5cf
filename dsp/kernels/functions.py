"""Elementary functions of float32 vectors, accurate to float32's own rounding, and helpers for padded signals."""

import ctypes
import math
from collections.abc import Callable

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.kernels.compile import brief_kernel, inline, routine
from dsp.kernels.simd import (
    LANES,
    PART,
    Vec,
    absolute,
    exponent_of,
    fma,
    join,
    lane_numbers,
    load,
    maximum,
    minimum,
    narrow,
    part,
    power,
    power_of_two,
    rint,
    splat,
    store,
    total,
    where_above,
    widen,
)

Signal = FloatArray
"""A complex signal as (2, n) float32 planes, with room past its length for whole vectors."""

_LN2 = math.log(2)
_PADDING = 5 * LANES
"""Kernels read and write up to four whole vectors past a signal's end."""


_NOTHING = np.zeros(0, np.float32)


def aligned(*shape: int, dtype: type = np.float32, make: Callable[..., np.ndarray] = np.zeros) -> np.ndarray:
    """Zeros that start on a cache line. A vector that straddles two lines takes twice as long to load."""
    raw = make(math.prod(shape) * np.dtype(dtype).itemsize + 64, np.uint8)
    return np.ndarray(shape, dtype, raw, -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % 64)


def _padded(length: int) -> int:
    return -(-length // LANES) * LANES + _PADDING


def zeros(*shape: int, dtype: type = np.float32, make: Callable[..., np.ndarray] = np.zeros) -> np.ndarray:
    """An aligned array whose last axis is padded for whole vectors."""
    return aligned(*shape[:-1], _padded(shape[-1]), dtype=dtype, make=make)


def row(length: int) -> FloatArray:
    """`zeros` without the alignment, which takes longer to get than a row that is read once or twice would gain."""
    return cleared(np.empty(length + _PADDING, np.float32))


def blank(length: int) -> Signal:
    """A signal that is neither aligned nor zeroed, for a kernel that writes all of it."""
    return np.empty((2, _padded(length)), np.float32)


def unfilled(*shape: int) -> np.ndarray:
    """`zeros` without the zeroing, for a kernel that writes all that is later read."""
    return zeros(*shape, make=np.empty)


def planes(values: ComplexArray) -> Signal:
    """Complex values (..., n) as padded planes (..., 2, n)."""
    length = values.shape[-1]
    signal = zeros(*values.shape[:-1], 2, length)
    signal[..., 0, :length], signal[..., 1, :length] = values.real, values.imag
    return signal


@inline
def exp(x: Vec) -> Vec:
    """e^x. Below x = −60 it stays at e^−60, which keeps slow subnormal numbers out of what follows."""
    x = minimum(maximum(x, -60.0), 80.0)
    whole = rint(x * (1 / _LN2))
    r = fma(whole, -_LN2, x)
    series = fma(r, fma(r, fma(r, fma(r, fma(r, fma(r, 1 / 720, 1 / 120), 1 / 24), 1 / 6), 1 / 2), 1.0), 1.0)
    return series * power_of_two(whole)


@inline
def log(x: Vec) -> Vec:
    """The natural logarithm of positive x."""
    whole = exponent_of(x * math.sqrt(2))
    mantissa = x * power_of_two(0 - whole)
    s = (mantissa - 1) / (mantissa + 1)
    s2 = s * s
    return whole * _LN2 + s * (2 + s2 * (2 / 3 + s2 * (2 / 5 + s2 * (2 / 7))))


@inline
def phasor(turns: Vec) -> Vec:
    """e^(j2π·turns)."""
    turns = turns - rint(turns)
    folded = (0.25 - absolute(turns)) * (2 * math.pi)
    x2 = folded * folded
    odd = fma(x2, fma(x2, fma(x2, fma(x2, fma(x2, -1 / 39916800, 1 / 362880), -1 / 5040), 1 / 120), -1 / 6), 1.0)
    even = fma(x2, fma(x2, fma(x2, 1 / 479001600, -1 / 3628800), 1 / 40320), -1 / 720)
    even = fma(x2, fma(x2, fma(x2, even, 1 / 24), -1 / 2), 1.0)
    return join(folded * odd, where_above(turns, 0.0, even, 0 - even))


@inline
def wide_phasor(turns: Vec) -> Vec:
    """`phasor` of float64 lanes, which stay exact over many turns."""
    return phasor(narrow(turns - rint(turns)))


@routine
def tone(phase: float, frequency: float) -> tuple[Vec, Vec]:
    """The first 16 samples of e^(j2π(phase + frequency·t)), and the factor that gives the next 16."""
    lanes = widen(lane_numbers())
    return wide_phasor(lanes * frequency + phase), wide_phasor(lanes * 0.0 + frequency * LANES)


@inline
def first(values: Vec, count: int) -> Vec:
    """A complex vector with all but its first `count` lanes set to zero."""
    return values if count >= LANES else where_above(splat(count), lane_numbers(), values, 0j)


@inline
def first_real(values: Vec, count: int) -> Vec:
    """`first` for a real vector."""
    return values if count >= LANES else where_above(splat(count), lane_numbers(), values, 0.0)


@inline
def first_of_part(values: Vec, count: int) -> Vec:
    """`first` for a part."""
    return values if count >= PART else where_above(count, part(lane_numbers()), values, 0j)


@inline
def load_part(array: FloatArray, index: int) -> Vec:
    return part(load(array, index))


@inline
def element(signal: Signal, index: int | np.uintp) -> complex:
    return complex(signal[0, index], signal[1, index])


@inline
def squared(value: complex) -> float:
    """|value|² of a scalar."""
    return value.real * value.real + value.imag * value.imag


@routine
def copy(source: Signal, target: Signal, length: int) -> None:
    for t in range(0, length, LANES):
        store(target, t, load(source, t))


@routine
def clear(signal: Signal, length: int) -> None:
    for t in range(0, length, LANES):
        store(signal, t, 0j)


@routine
def repeat(signal: Signal, length: int) -> None:
    """Append a second copy of the first `length` samples, so that a cyclic shift is a plain offset."""
    for t in range(0, length, LANES):
        store(signal, length + t, load(signal, t))


@routine
def mean_power(signal: Signal, length: int) -> float:
    return stretch_power(signal, 0, length)


@routine
def read_complex(values: ComplexArray, signal: Signal) -> None:
    """From a plain complex64 array, which has no room for a last vector that is not whole."""
    whole = len(values) - len(values) % LANES
    for t in range(0, whole, LANES):
        store(signal, t, load(values, t))
    store(signal, whole, 0j)
    for t in range(whole, len(values)):
        signal[0, t], signal[1, t] = values[t].real, values[t].imag


@routine
def write_complex(signal: Signal, values: ComplexArray) -> None:
    """The reverse of `read_complex`."""
    whole = len(values) - len(values) % LANES
    for t in range(0, whole, LANES):
        store(values, t, load(signal, t))
    for t in range(whole, len(values)):
        values[t] = element(signal, t)


@routine
def copy_real(source: FloatArray, target: FloatArray, length: int) -> None:
    """Exactly `length` float32 values, so either array may be a plain one."""
    whole = length - length % LANES
    for t in range(0, whole, LANES):
        store(target, t, load(source, t))
    for t in range(whole, length):
        target[t] = source[t]


@brief_kernel
def _join(signal: Signal, starts: IntArray, rows: ComplexArray) -> None:
    length = rows.shape[1]
    for row in range(len(rows)):
        for t in range(0, length - LANES + 1, LANES):
            store(rows[row], t, load(signal, starts[row] + t))
        for t in range(length - length % LANES, length):
            rows[row, t] = element(signal, starts[row] + t)


@brief_kernel
def put(signal: Signal, start: int, samples: ComplexArray) -> None:
    """Write plain complex64 `samples` into a signal, from `start`."""
    for t in range(len(samples)):
        signal[0, start + t], signal[1, start + t] = samples[t].real, samples[t].imag


@brief_kernel
def _assign(target: FloatArray, source: FloatArray) -> None:
    """With zeros past the end of `source`."""
    copy_real(source, target, len(source))
    target[len(source) :] = 0


def cleared(values: FloatArray) -> FloatArray:
    """Contiguous float32 values, set to zero. NumPy would let go of Python's lock for this, and wake other threads."""
    _assign(values.ravel(), _NOTHING)
    return values


def duplicate(signal: Signal) -> Signal:
    """A copy, for the same reason."""
    out = np.empty_like(signal)
    _assign(out.ravel(), signal.ravel())
    return out


def join_planes(signal: Signal, starts: IntArray, length: int) -> ComplexArray:
    """The stretches of `length` samples from each of `starts`, as plain complex64 rows."""
    rows = np.empty((len(starts), length), np.complex64)
    _join(signal, starts, rows)
    return rows


@routine
def stretch_power(signal: Signal, start: int, length: int) -> float:
    """The mean power of the `length` samples from `start`."""
    energy, whole = splat(0.0), length - length % LANES
    for t in range(start, start + whole, LANES):
        energy += power(load(signal, t))
    return total(energy + power(first(load(signal, start + whole), length - whole))) / length
