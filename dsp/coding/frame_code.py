"""A frame's messages as the labels of its data symbols.

    message | CRC  ─encode→  codeword  ─interleave→  the frame's bits  ─scramble→  labels

The interleaver deals every codeword's bits over the whole frame, so all of them meet the same fading. Uncoded words
stay in order, since one wrong bit loses a word and errors come in bursts. Symbols that no codeword needs are filler.
Scrambling makes any data, filler too, look random, which keeps the PAPR what it is with random bits.
"""

from functools import cached_property, lru_cache

import numpy as np

from dsp.arrays import IntArray, Labels
from dsp.coding.codec import Codec
from dsp.coding.crc import append_crc
from dsp.coding.settings import Coding
from dsp.coding.sizes import Code, plan
from dsp.constellations import Constellation
from dsp.frame.sequences import random_bytes

_BATCH_BITS = 1 << 19
"""A long frame's codewords are worked on so many bits at a time, which bounds the memory."""


def _permutation(name: str, count: int) -> IntArray:
    """The order of so many random keys. Many are sorted in buckets, by their first bits, which halves the memory."""
    data, bits = random_bytes(f"{name} {count}", 8 * count), min((count // _BATCH_BITS).bit_length(), 4)
    keys, buckets, order, at = data.view("<u8"), data[7::8] >> 8 - bits, np.empty(count, np.int32), 0
    for bucket in range(1 << bits):
        members = np.flatnonzero(buckets == bucket)
        order[at : at + len(members)] = members[np.argsort(keys[members], kind="stable")]
        at += len(members)
    return order


class FrameCode:
    """The code of every frame with this many data symbols. Get one from `frame_code`, and do not write to its arrays.

    A frame's bits are held as (bits of a symbol, symbols), with each label's first bit in row 0. `places` (codewords,
    length) are where the codewords' bits lie in that array, flattened. `scrambler` is added to it.
    """

    def __init__(self, coding: Coding, constellation: Constellation, symbols: int) -> None:
        self.constellation, self.symbols = constellation, symbols
        bits_per_symbol = constellation.bits_per_symbol
        self.sizes = sizes = plan(coding, symbols * bits_per_symbol)
        self.most_passes = coding.passes if coding.is_coded else 1
        self.codec = Codec(coding, Code(sizes.dimension, sizes.length, coding.iterations))
        count = sizes.codewords * sizes.length
        order = _permutation("bits", count) if coding.is_coded else np.arange(count, dtype=np.int32)
        spread = _permutation("symbols", symbols) if coding.is_coded else None  # spreads the filler
        self.places = order.reshape(sizes.codewords, sizes.length)
        for words in self.batches(np.arange(sizes.codewords)):
            symbol, row = np.divmod(self.places[words], bits_per_symbol)
            self.places[words] = row * symbols + (symbol if spread is None else spread[symbol])
        self.scrambler = random_bytes("scrambler", bits_per_symbol * symbols).reshape(-1, symbols) & np.uint8(1)

    @cached_property
    def filler(self) -> IntArray:
        """The places that no codeword has."""
        is_filler = np.ones(self.scrambler.size, bool)
        for words in self.batches(np.arange(self.sizes.codewords)):
            is_filler[self.places[words]] = False
        return np.flatnonzero(is_filler)

    def batches(self, words: IntArray) -> list[IntArray]:
        count = max(_BATCH_BITS // self.sizes.length, 1)
        return [words[at : at + count] for at in range(0, len(words), count)]

    def codewords(self, messages: np.ndarray) -> np.ndarray:
        """Bits (any number, message_bits) to (that number, length)."""
        return self.codec.encode(append_crc(messages))

    def encode(self, messages: np.ndarray) -> Labels:
        """Bits (codewords, message_bits) to labels (symbols,)."""
        shape = self.sizes.codewords, self.sizes.message_bits
        if np.shape(messages) != shape or ((messages != 0) & (messages != 1)).any():
            raise ValueError(f"messages must be bits, 0 or 1, of shape {shape}: these have {np.shape(messages)}")
        bits, messages = np.zeros_like(self.scrambler), np.asarray(messages, np.uint8)
        for words in self.batches(np.arange(len(messages))):
            bits.ravel()[self.places[words].astype(np.intp)] = self.codewords(messages[words])
        labels = np.zeros(self.symbols, np.uint8)
        for row in bits ^ self.scrambler:
            labels += labels + row
        return labels


@lru_cache(maxsize=16)
def frame_code(coding: Coding, constellation: Constellation, symbols: int) -> FrameCode:
    """The code of frames with `symbols` data symbols. A user's code is tried out first, and may raise `PluginError`."""
    return FrameCode(coding, constellation, symbols)
