"""How a frame's bits are divided into codewords."""

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from dsp.coding.settings import Coding

CRC_BITS = 24
LEAST_MESSAGE_BITS = 8
UNCODED_WORD = 512
"""The most bits in a word with no code. One wrong bit loses a word, and a shorter one is mostly CRC and labelling."""
LARGEST_DIMENSION = 8448
"""The most bits that 5G's codes take into one codeword. A user's code is given no more, unless a length is set."""

_LARGEST_DENOMINATOR = 32
_RATE_ROUNDING = 5e-4
"""A rate that is written to three places, as 0.333 or 0.571, stands for the simple fraction that it rounds."""


@dataclass(frozen=True)
class Code:
    """What an encoder and a decoder are told: `dimension` bits (k) become `length` bits (n).

    `iterations` is the user's limit for the decoder, or None.
    """

    dimension: int
    length: int
    iterations: int | None = None

    @property
    def rate(self) -> float:
        return self.dimension / self.length


@dataclass(frozen=True)
class Sizes:
    """A frame has `codewords` of `length` bits. Each carries `message_bits` and their CRC."""

    codewords: int
    length: int
    message_bits: int

    @property
    def dimension(self) -> int:
        """The bits that go into the encoder."""
        return self.message_bits + CRC_BITS

    @property
    def information_bits(self) -> int:
        return self.codewords * self.message_bits

    @property
    def information_rate(self) -> float:
        """Message bits for each bit of a codeword. Eb is charged for the parity and the CRC, and not for filler."""
        return self.message_bits / self.length


def _as_fraction(rate: float) -> Fraction:
    simple = Fraction(rate).limit_denominator(_LARGEST_DENOMINATOR)
    return simple if abs(simple - rate) <= _RATE_ROUNDING else Fraction(rate)


def _filling_length(channel_bits: int, rate: Fraction, largest_dimension: int) -> int:
    """The length of the fewest equal codewords that fill the frame. It gives a simple rate exactly."""
    step = rate.denominator if rate.denominator <= _LARGEST_DENOMINATOR else 1
    longest = max(largest_dimension / rate // step, 1) * step
    codewords = max(-(-channel_bits // longest), 1)
    return channel_bits // codewords // step * step


@lru_cache(maxsize=64)
def plan(coding: Coding, channel_bits: int) -> Sizes:
    """Divide a frame of `channel_bits` bits. A ValueError says why no codeword fits.

    >>> plan(Coding("ldpc"), 14336)
    Sizes(codewords=1, length=14336, message_bits=7144)
    """
    from dsp.coding.ldpc import graph  # not at the top, where its tables would be part of every kernel's cache key

    rate, length, largest = Fraction(1), None, UNCODED_WORD
    if coding.is_coded:
        rate, length, largest = _as_fraction(coding.rate), coding.length, LARGEST_DIMENSION
    shortest = -(-(CRC_BITS + LEAST_MESSAGE_BITS) // rate)
    if coding.kind == "ldpc":
        shortest, largest = max(shortest, graph.SHORTEST), graph.largest_dimension(float(rate))
    too_short = f"at rate {float(rate):.4g} a codeword needs at least {shortest} bits for its CRC and a message"
    if length and length > channel_bits:
        raise ValueError(
            f"a frame has {channel_bits} bits, too few for a codeword of {length}: "
            "lower coding.length, leave it unset, or give the frame more blocks"
        )
    if length and length < shortest:
        raise ValueError(f"coding.length is {length}, but {too_short}")
    if channel_bits < shortest:
        raise ValueError(f"a frame has {channel_bits} bits, but {too_short}: give the frame more blocks")
    length = length or max(_filling_length(channel_bits, rate, largest), shortest)
    dimension = round(rate * length)
    if coding.kind == "ldpc" and dimension > largest:
        raise ValueError(
            f"coding.length is {length}, but at rate {float(rate):.4g} an ldpc codeword has at most "
            f"{largest // rate} bits: lower it, or leave it unset"
        )
    return Sizes(channel_bits // length, length, dimension - CRC_BITS)
