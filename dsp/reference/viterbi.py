"""Maximum-likelihood decoding of the header's convolutional code."""

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.frame.header import GENERATORS, MEMORY, Header, coded_bits, parse, spreading


def viterbi(evidence: FloatArray) -> IntArray:
    """The bits (steps,) that maximise Σ evidence · (1 − 2·coded bit), for `evidence` (steps, generators).

    The encoder starts and ends in state 0. Its register holds the newest bit lowest, and a coded bit is the parity of
    register & generator.
    """
    states = 1 << MEMORY
    register = np.arange(2 * states)
    signs = (-1.0) ** np.bitwise_count(register[:, None] & np.array(GENERATORS))
    metric, oldest = np.where(np.arange(states) == 0, 0.0, -np.inf), []
    for values in evidence:
        branches = (metric[register >> 1] + signs @ values).reshape(2, states)
        metric = branches.max(axis=0)
        oldest.append(branches.argmax(axis=0))
    state, bits = 0, []
    for choice in reversed(oldest):
        bits.append(state & 1)
        state = (choice[state] * states + state) >> 1
    return np.array(bits[::-1], np.uint8)


def read_header(symbols: ComplexArray, length: int, version: int) -> Header | None:
    """The header in the first `symbols` (≤ length,) of a block, if its CRC holds. In white noise a coded bit's evidence
    is the sum of the real values that carry it, each times its value for a 0."""
    values = np.column_stack([symbols.real, symbols.imag]).ravel().astype(float)
    position, sign = (array[: len(values)] for array in spreading(length, version))
    evidence = np.bincount(position, values * sign, coded_bits(version))[: coded_bits(version)].astype(float)
    return parse(viterbi(evidence.reshape(-1, len(GENERATORS))), version)
