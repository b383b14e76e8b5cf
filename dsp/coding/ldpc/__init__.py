"""The LDPC codes of 5G NR (3GPP TS 38.212), with the two functions that a user's code has too."""

import numpy as np

from dsp.arrays import FloatArray
from dsp.coding.ldpc.encoder import whole_words
from dsp.coding.ldpc.graph import graph as _graph
from dsp.coding.sizes import Code

ITERATIONS = 20
"""The default limit. Twice as many gain under 0.1 dB."""


def encode(bits: np.ndarray, code: Code) -> np.ndarray:
    """Bits (codewords, dimension) to (codewords, length)."""
    matrix = _graph(code.dimension, code.length)
    return whole_words(bits, matrix).take(matrix.sent, axis=1)


def decode(llrs: FloatArray, code: Code) -> tuple[np.ndarray, FloatArray]:
    """LLRs (codewords, length), ln P(0)/P(1), to the decided bits (codewords, dimension) and the posterior LLRs."""
    from dsp.coding.ldpc.decoder import sum_product  # Numba, which a transmitter does without

    bits, posterior, _ = sum_product(llrs, _graph(code.dimension, code.length), code.iterations or ITERATIONS)
    return bits, posterior
