"""The check on each codeword: the polynomial CRC24A of TS 38.212, section 5.1.

The register starts with all ones. Started with zeros it would pass the word of all zeros, which is what a decoder
makes of silence.
"""

from functools import lru_cache

import numpy as np

from dsp.arrays import IntArray
from dsp.coding.sizes import CRC_BITS

_POLYNOMIAL = 0x1864CFB
_PLACES = np.arange(CRC_BITS - 1, -1, -1, dtype=np.uint32)


@lru_cache(maxsize=8)
def _remainders(length: int) -> IntArray:
    """For each bit of a word, what is left of its power of x after division by the polynomial."""
    remainders, remainder = [], 1
    for _ in range(length):
        remainders.append(remainder)
        remainder <<= 1
        remainder ^= _POLYNOMIAL * (remainder >> CRC_BITS)
    return np.array(remainders[::-1], np.uint32)


def _register(bits: np.ndarray, length: int) -> IntArray:
    """The register after a word of `length` bits that starts with `bits` and has zeros after them."""
    remainders = _remainders(length)
    start = np.bitwise_xor.reduce(remainders[:CRC_BITS])  # a start of all ones inverts the first bits
    return np.bitwise_xor.reduce(bits * remainders[: bits.shape[-1]], axis=-1) ^ start


def append_crc(messages: np.ndarray) -> np.ndarray:
    """Bits (words, n) to (words, n + 24)."""
    crc = _register(messages, messages.shape[-1] + CRC_BITS)
    return np.concatenate([messages, (crc[:, None] >> _PLACES & 1).astype(np.uint8)], axis=-1)


def crc_holds(words: np.ndarray) -> np.ndarray:
    """For each row of bits, whether it ends in the CRC of the rest."""
    return _register(words, words.shape[-1]) == 0
