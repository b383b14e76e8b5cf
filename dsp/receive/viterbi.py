"""The decoder of the header's convolutional code."""

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray, Labels
from dsp.frame.header import CODED_BITS, GENERATORS, MEMORY, MESSAGE_BITS, parse, spreading
from dsp.kernels.compile import kernel

_STATES = 1 << MEMORY
_STEPS = MESSAGE_BITS + MEMORY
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
    for step in range(_STEPS):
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
    for step in range(_STEPS - 1, -1, -1):
        bits[step] = state & 1
        state = (state + _STATES * choices[step, state]) >> 1


def read_header(symbols: ComplexArray) -> tuple[int, int] | None:
    """The frame and configuration numbers in equalised header symbols, or None if they hold no valid header."""
    bits, half = np.empty(_STEPS, np.uint8), len(symbols) // 2
    # The channel is predicted from the pilot. If it fades fast, only the header's start may be sound, and that turned.
    for turn in (None, 1, 0.7 + 0.7j, 0.7 - 0.7j, 1j, -1j):
        values = (symbols if turn is None else symbols[:half] * np.complex64(turn)).view(np.float32)
        _viterbi(
            values, *spreading(len(symbols)), np.zeros((4, CODED_BITS)), np.empty((_STEPS, _STATES), np.uint8), bits
        )
        if fields := parse(bits):
            return fields
    return None
