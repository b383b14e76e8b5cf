"""Layered sum-product decoding, with the exact tanh rule in double precision."""

import numpy as np

from dsp.arrays import FloatArray
from dsp.coding.ldpc.graph import Graph

_ALMOST_ONE = 1 - 1e-15


def sum_product(llrs: FloatArray, code: Graph, iterations: int) -> FloatArray:
    """One word's received LLRs (length,) to the posteriors of the whole word, with its padding and unsent bits."""
    posterior = np.bincount(code.sent, llrs, code.word_columns * code.lifting).astype(float)
    posterior[code.padding] = np.inf
    rows = [code.checked_bits(row) for row in code.schedule()]
    messages = [np.zeros(bits.shape) for bits in rows]
    for _ in range(iterations):
        for bits, message in zip(rows, messages, strict=True):
            incoming = posterior[bits] - message
            halves = np.tanh(incoming / 2)
            for edge in range(len(bits)):
                message[edge] = 2 * np.arctanh(_ALMOST_ONE * np.delete(halves, edge, axis=0).prod(axis=0))
            posterior[bits] = incoming + message
        if not any(((posterior[bits] < 0).sum(axis=0) % 2).any() for bits in rows):
            break
    return posterior
