"""The decoder of the header's convolutional code."""

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray, Labels
from dsp.frame.header import GENERATORS, MEMORY, MESSAGE_BITS, Header, coded_bits, parse, spreading
from dsp.kernels.compile import kernel

_STATES = 1 << MEMORY
# By register, whose lowest bit is the newest: the three output bits as one number.
_OUTPUTS = ((np.bitwise_count(np.arange(2 * _STATES)[:, None] & GENERATORS) & 1) @ [1, 2, 4]).astype(np.uintp)


@kernel
def _viterbi(
    values: FloatArray, position: IntArray, sign: FloatArray, metrics: FloatArray, choices: Labels, bits: Labels
) -> None:
    branch, evidence = metrics[2], metrics[3]
    for index in range(len(values)):
        evidence[position[index]] += values[index] * sign[index]
    metrics[0, 1:] = -1e30
    for step in range(len(bits)):
        old, new = metrics[step & 1], metrics[~step & 1]
        for output in range(8):
            branch[output] = 0
            for place in range(3):
                branch[output] -= evidence[3 * step + place] * (output >> place & 1)
        for state in range(_STATES):
            low = old[state >> 1] + branch[_OUTPUTS[state]]
            high = old[(state + _STATES) >> 1] + branch[_OUTPUTS[state + _STATES]]
            choices[step, state], new[state] = high > low, max(low, high)
    state = 0
    for step in range(len(bits) - 1, -1, -1):
        bits[step] = state & 1
        state = (state + _STATES * choices[step, state]) >> 1


def _decode(symbols: ComplexArray, length: int, version: int) -> Header | None:
    """The header of this format in the first `symbols` of a block of `length`."""
    steps = MESSAGE_BITS[version] + MEMORY
    bits, metrics = np.empty(steps, np.uint8), np.zeros((4, coded_bits(version) + 1))
    _viterbi(symbols.view(np.float32), *spreading(length, version), metrics, np.empty((steps, _STATES), np.uint8), bits)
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
