"""The decoder of the header's convolutional code."""

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray, Labels
from dsp.frame.header import GENERATORS, MEMORY, MESSAGE_BITS, Header, coded_bits, parse, spreading
from dsp.kernels.compile import brief_kernel, inline
from dsp.kernels.functions import aligned, zeros
from dsp.kernels.simd import LANES, Vec, fma, interleave, load, maximum, store, where_above
from dsp.kernels.struct import Struct
from dsp.kernels.workspace import per_thread

_STATES = 1 << MEMORY
_HALF = _STATES // 2
# [generator, oldest bit, newest bit, the five between]: that output bit as ±1. A register's lowest bit is its newest.
_REGISTERS = np.arange(2)[:, None, None] * _STATES + np.arange(2)[:, None] + 2 * np.arange(_HALF)
_SIGNS = 1 - 2 * (np.bitwise_count(np.bitwise_and.outer(GENERATORS, _REGISTERS)) & 1).astype(np.float32)


class _Trellis(Struct):
    position: IntArray
    sign: FloatArray
    signs: FloatArray
    evidence: FloatArray  # by coded bit
    metrics: FloatArray  # the old and the new, by state
    choices: FloatArray  # [step, newest bit, the five before it]: the oldest bit of the best path's register


@per_thread
def _trellis(length: int, version: int) -> _Trellis:
    rows = zeros(coded_bits(version) + 1), zeros(2, _STATES), aligned(MESSAGE_BITS[version] + MEMORY, 2, _HALF)
    return _Trellis(*spreading(length, version), _SIGNS, *rows)


@inline
def _branch(work: _Trellis, step: int, oldest: int, newest: int, at: int) -> Vec:
    metric = load(work.metrics[step & 1], oldest * _HALF + at)
    for place in range(len(GENERATORS)):
        metric = fma(load(work.signs[place, oldest, newest], at), work.evidence[len(GENERATORS) * step + place], metric)
    return metric


@inline
def _survivor(work: _Trellis, step: int, newest: int, at: int) -> Vec:
    low, high = _branch(work, step, 0, newest, at), _branch(work, step, 1, newest, at)
    store(work.choices[step, newest], at, where_above(high, low, 1.0, 0.0))
    return maximum(high, low)


@brief_kernel
def _viterbi(values: FloatArray, work: _Trellis, bits: Labels) -> None:
    work.evidence[:] = 0
    for index in range(len(values)):
        work.evidence[work.position[index]] += values[index] * work.sign[index]
    work.metrics[0, 0], work.metrics[0, 1:] = 0, -1e30
    for step in range(len(bits)):
        for at in range(0, _HALF, LANES):
            early, late = interleave(_survivor(work, step, 0, at), _survivor(work, step, 1, at), 1)
            store(work.metrics[~step & 1], 2 * at, early)
            store(work.metrics[~step & 1], 2 * at + LANES, late)
    state = 0
    for step in range(len(bits) - 1, -1, -1):
        bits[step] = state & 1
        state = (state >> 1) + _HALF * int(work.choices[step, state & 1, state >> 1])


def _decode(symbols: ComplexArray, length: int, version: int) -> Header | None:
    """The header of this format in the first `symbols` of a block of `length`."""
    bits = np.empty(MESSAGE_BITS[version] + MEMORY, np.uint8)
    _viterbi(symbols.view(np.float32), _trellis(length, version), bits)
    return parse(bits, version)


def read_header(symbols: ComplexArray, likeliest: int = 1) -> Header | None:
    """The header, of any format, in equalised symbols, or None if they hold no valid one."""
    for version in sorted(MESSAGE_BITS, key=lambda version: version != likeliest):
        if header := _decode(symbols, len(symbols), version):
            return header
    return None


def read_first_half(symbols: ComplexArray) -> Header | None:
    """A header of format 1 from its start alone, at any phase. If the channel fades fast, no more of it may be
    sound."""
    for turn in (1, 0.7 + 0.7j, 0.7 - 0.7j, 1j, -1j):
        if header := _decode(symbols[: len(symbols) // 2] * np.complex64(turn), len(symbols), 1):
            return header
    return None
