"""An FFT of any length that kernels can call (NumPy's and SciPy's cannot be reached from Numba).

It is Stockham's: each stage reads `radix` equally spaced streams and writes runs of `stride` samples. Lengths that are
multiples of 16 keep every lane busy. A prime factor p costs p operations a sample, so a length with awkward factors is
done as a convolution with a chirp, by two FFTs of a power of two (Bluestein's algorithm).
"""

import math
from functools import cache

import numpy as np

from dsp.arrays import IntArray
from dsp.kernels.compile import inline, routine, shared
from dsp.kernels.functions import Signal, clear, copy, element, first, load_part, planes, zeros
from dsp.kernels.simd import (
    LANES,
    PART,
    Vec,
    fma,
    interleave,
    lane_numbers,
    load,
    part,
    splat,
    store,
    times_j,
    where_above,
)
from dsp.kernels.struct import Struct

FORWARD, INVERSE = range(2)
_NARROW = 1, 4, 8
"""The strides under a vector's length that have a quick stage."""
_RADIX_4_COST, _CHIRPS_COST = 1.5, 3.0
"""In products a sample: of a quick stage, and of what Bluestein's algorithm adds to its two FFTs."""


class Plan(Struct):
    """Transforms of `length` / `columns` points each, down the columns of a row-major grid. It holds scratch space, so
    each thread needs its own."""

    length: int
    columns: int
    size: int  # of the FFTs that are run: `length`, or more for Bluestein's algorithm
    radices: IntArray
    roots: Signal  # [direction] e^(∓j2πk/size)
    lane_roots: Signal  # [direction, stage, output − 1] the twiddles of the narrow stages, lane by lane
    scratch: Signal
    bluestein: Signal  # the chirp and its spectrum, each by direction, and room for two signals


def _radices(points: int) -> list[int]:
    radices, factor = [], 2
    while points % 4 == 0:
        radices.append(4)
        points //= 4
    while points > 1:
        if points % factor:
            factor += 1
        else:
            radices.append(factor)
            points //= factor
    return radices


def _cost(points: int, columns: int) -> float:
    """In complex products of whole vectors."""
    cost, stride = 0.0, columns
    for radix in _radices(points):
        is_quick = radix == 4 and (stride % LANES == 0 or stride in _NARROW)
        cost += _RADIX_4_COST if is_quick else (radix + 1) * -(-stride // LANES) * LANES / stride
        stride *= radix
    return cost * points * columns / LANES


@cache
def _tables(length: int, columns: int) -> tuple[int, IntArray, Signal, Signal]:
    points = length // columns
    padded = 1 << (2 * points - 2).bit_length()
    chirps = _CHIRPS_COST * padded * columns / LANES
    size = padded * columns if 2 * _cost(padded, columns) + chirps < _cost(points, columns) else length
    angle = np.array([-2j, 2j]) * np.pi / size
    index = np.arange(size // 4 if columns in (2, *_NARROW) else 0)
    steps = np.array([[index // stride * stride * output for output in (1, 2, 3)] for stride in _NARROW])
    roots, lane_roots = (planes(np.exp(np.multiply.outer(angle, k))) for k in (np.arange(size), steps))
    return size, np.array(_radices(size // columns), np.int64), roots, lane_roots


def _bluestein(points: int, padded: int, columns: int) -> Signal:
    """Since 2kn = k² + n² − (k − n)², the DFT is a chirp, a convolution with its conjugate, and the chirp again."""
    time = np.minimum(np.arange(padded), padded - np.arange(padded))
    chirps = np.exp(np.array([[-1j], [1j]]) * np.pi * (time**2 % (2 * points)) / points) * (time < points)
    rows = np.concatenate([chirps, np.fft.fft(chirps.conj()) / padded, np.zeros_like(chirps)])
    return planes(np.repeat(rows, columns, axis=1))


def plan(length: int, columns: int = 1) -> Plan:
    size, radices, roots, lane_roots = _tables(length, columns)
    bluestein = zeros(0, 2, 1) if size == length else _bluestein(length // columns, size // columns, columns)
    return Plan(length, columns, size, radices, roots, lane_roots, zeros(2, size), bluestein)


@inline
def _butterfly(source: Signal, at: int, quarter: int, direction: int) -> tuple[Vec, Vec, Vec, Vec]:
    a, c = load_part(source, at), load_part(source, at + 2 * quarter)
    b, d = load_part(source, at + (1 + 2 * direction) * quarter), load_part(source, at + (3 - 2 * direction) * quarter)
    turned = times_j(b - d)
    return (a + c) + (b + d), (a - c) - turned, (a + c) - (b + d), (a - c) + turned


@inline
def _narrow_stage(source: Signal, target: Signal, roots: Signal, quarter: int, stride: int, direction: int) -> None:
    """Radix 4 with runs shorter than a vector, which are put in order by shuffles."""
    for at in range(0, quarter, PART):
        a, b, c, d = _butterfly(source, at, quarter, direction)
        b, c, d = b * load_part(roots[0], at), c * load_part(roots[1], at), d * load_part(roots[2], at)
        if stride == 1:
            (a, c), (b, d) = interleave(a, c, 1), interleave(b, d, 1)
            (a, b), (c, d) = interleave(a, b, 1), interleave(c, d, 1)
        elif stride == 4:
            (a, c), (b, d) = interleave(a, c, 4), interleave(b, d, 4)
            (a, b), (c, d) = interleave(a, b, 4), interleave(c, d, 4)
        else:
            (a, c), (b, d) = interleave(a, c, 8), interleave(b, d, 8)
            (a, b), (c, d) = interleave(a, b, 8), interleave(c, d, 8)
        store(target, 4 * at, a)
        store(target, 4 * at + PART, b)
        store(target, 4 * at + 2 * PART, c)
        store(target, 4 * at + 3 * PART, d)


@inline
def _root(roots: Signal, index: int) -> Vec:
    return part(splat(np.complex64(element(roots, index))))


@inline
def _wide_stage(source: Signal, target: Signal, roots: Signal, quarter: int, stride: int, direction: int) -> None:
    """Radix 4 with runs of whole vectors."""
    for at in range(0, stride, PART):  # the first run's twiddles are all 1
        a, b, c, d = _butterfly(source, at, quarter, direction)
        store(target, at, a)
        store(target, at + stride, b)
        store(target, at + 2 * stride, c)
        store(target, at + 3 * stride, d)
    for run in range(stride, quarter, stride):
        w1, w2, w3 = _root(roots, run), _root(roots, 2 * run), _root(roots, 3 * run)
        for at in range(0, stride, PART):
            a, b, c, d = _butterfly(source, run + at, quarter, direction)
            store(target, 4 * run + at, a)
            store(target, 4 * run + at + stride, b * w1)
            store(target, 4 * run + at + 2 * stride, c * w2)
            store(target, 4 * run + at + 3 * stride, d * w3)


@inline
def _stage_of_two(source: Signal, target: Signal, roots: Signal, half: int, stride: int) -> None:
    for run in range(0, half, stride):
        twiddle = _root(roots, run)
        for at in range(run, run + stride, PART):
            a, b = load_part(source, at), load_part(source, at + half)
            store(target, run + at, a + b)
            store(target, run + at + stride, (a - b) * twiddle)


@inline
def _last_of_three(source: Signal, target: Signal, third: int, direction: int) -> None:
    for at in range(0, third, PART):
        a, b, c = load_part(source, at), load_part(source, at + third), load_part(source, at + 2 * third)
        middle, turned = fma(b + c, -0.5, a), times_j(b - c) * ((1 - 2 * direction) * math.sqrt(0.75))
        store(target, at, a + (b + c))
        store(target, at + third, middle - turned)
        store(target, at + 2 * third, middle + turned)


@routine
def _any_stage(source: Signal, target: Signal, roots: Signal, apart: int, stride: int, radix: int) -> None:
    for run in range(0, apart, stride):
        for output in range(radix):
            twiddle = _root(roots, output * run)
            for at in range(0, stride, PART):
                value, turn = load_part(source, run + at), 0
                for stream in range(1, radix):
                    turn += output - radix if turn + output >= radix else output
                    value += load_part(source, run + at + stream * apart) * _root(roots, turn * apart)
                to = radix * run + output * stride + at
                store(
                    target, to, where_above(stride - at, part(lane_numbers()), value * twiddle, load_part(target, to))
                )


@routine
def _stockham(plan: Plan, source: Signal, target: Signal, direction: int) -> None:
    stages, stride = len(plan.radices), plan.columns
    if stages == 0:
        copy(source, target, plan.size)
    for stage in range(stages):
        radix = plan.radices[stage]
        to = target if (stages - stage) % 2 else plan.scratch
        if radix == 4 and stride % LANES == 0:
            _wide_stage(source, to, plan.roots[direction], plan.size // 4, stride, direction)
        elif radix == 4 and stride in _NARROW:
            _narrow_stage(source, to, plan.lane_roots[direction, stride // 4], plan.size // 4, stride, direction)
        elif radix == 2 and stride % LANES == 0:
            _stage_of_two(source, to, plan.roots[direction], plan.size // 2, stride)
        elif radix == 3 and stride % LANES == 0 and 3 * stride == plan.size:
            _last_of_three(source, to, stride, direction)
        else:
            _any_stage(source, to, plan.roots[direction], plan.size // radix, stride, radix)
        source = to
        stride *= radix


@shared
def fft(plan: Plan, source: Signal, target: Signal, direction: int) -> None:
    """target = the DFT of source, which is another array and is left as it was. Neither direction is scaled."""
    if plan.size == plan.length:
        _stockham(plan, source, target, direction)
        return
    chirp, response, samples, spectrum = (
        plan.bluestein[direction],
        plan.bluestein[2 + direction],
        plan.bluestein[4],
        plan.bluestein[5],
    )
    clear(samples, plan.size)
    for t in range(0, plan.length, LANES):
        store(samples, t, first(load(source, t) * load(chirp, t), plan.length - t))
    _stockham(plan, samples, spectrum, FORWARD)
    for t in range(0, plan.size, LANES):
        store(spectrum, t, load(spectrum, t) * load(response, t))
    _stockham(plan, spectrum, samples, INVERSE)
    for t in range(0, plan.length, LANES):
        store(target, t, first(load(samples, t) * load(chirp, t), plan.length - t))
