"""A code of your own: Hamming's (7, 4), with soft input and soft output.

gocdm run loopback --plugin examples/hamming.py --set coding.kind=hamming --set coding.rate=0.571 --set run.pace=free
"""

import numpy as np
from scipy.special import logsumexp

import dsp
from dsp.coding.sizes import Code

GENERATOR = np.hstack([np.eye(4, dtype=int), [[1, 1, 0], [1, 0, 1], [0, 1, 1], [1, 1, 1]]])
MESSAGES = np.arange(16)[:, None] >> np.arange(4) & 1
WORDS = MESSAGES @ GENERATOR % 2


def encode(bits: np.ndarray, code: Code) -> np.ndarray:
    """(codewords, code.dimension) to (codewords, code.length), four bits at a time."""
    return (bits.reshape(-1, 4) @ GENERATOR % 2).reshape(len(bits), -1)


def decode(llrs: np.ndarray, code: Code) -> tuple[np.ndarray, np.ndarray]:
    """From LLRs, ln P(0)/P(1), to the likeliest bits and each sent bit's posterior LLR."""
    scores = -llrs.reshape(-1, 7) @ WORDS.T  # the log-likelihood of each of the 16 words
    soft = [logsumexp(scores[:, bit == 0], axis=1) - logsumexp(scores[:, bit == 1], axis=1) for bit in WORDS.T]
    return MESSAGES[scores.argmax(axis=1)].reshape(len(llrs), -1), np.transpose(soft).reshape(llrs.shape)


dsp.register_code("hamming", encode, decode)
