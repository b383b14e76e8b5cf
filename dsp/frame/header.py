"""The header: frame number (32 bits), configuration number (16) and CRC-32, in single-carrier QPSK.

A rate-1/3 convolutional code of constraint length 7 protects it, and its bits are repeated, spread and scrambled to
fill the block. The CRC covers the format's version too, so a frame of another version is never misread.
"""

import struct
import zlib
from functools import cache

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.frame.layout import CONFIG_NUMBERS, FRAME_NUMBERS, FRAME_VERSION
from dsp.frame.sequences import random_bytes

GENERATORS = (0o133, 0o171, 0o165)
MEMORY = 6
MESSAGE_BITS = 80
CODED_BITS = len(GENERATORS) * (MESSAGE_BITS + MEMORY)

_SIGNS = np.array([1, -1], np.float32)
_FIELDS = struct.Struct(">IH")
_TAPS = np.array([[generator >> age & 1 for age in range(MEMORY + 1)] for generator in GENERATORS], np.uint8)


def _with_crc(fields: bytes) -> bytes:
    return fields + zlib.crc32(fields, FRAME_VERSION).to_bytes(4, "big")


@cache
def spreading(length: int) -> tuple[IntArray, FloatArray]:
    """For each of a block's 2·length real values, the coded bit that it carries and its value for a 0."""
    position = np.arange(2 * length) * 101 % CODED_BITS  # 101 and CODED_BITS share no factor, so every bit is used
    return position, (0.5**0.5 * (1 - 2.0 * (random_bytes("header", 2 * length) & 1))).astype(np.float32)


@cache
def _codewords(length: int) -> list[int]:
    """For each bit of the message, lowest first, the bits of the block that it flips, as one number."""
    coded = np.array([[np.convolve(bit, taps) for taps in _TAPS] for bit in np.eye(MESSAGE_BITS, dtype=np.uint8)])
    spread = coded.transpose(0, 2, 1).reshape(MESSAGE_BITS, CODED_BITS)[::-1, spreading(length)[0]]
    return [int.from_bytes(np.packbits(row).tobytes()) for row in spread]


def header_symbols(number: int, config: int, length: int) -> ComplexArray:
    """The header block, `length` symbols of unit power."""
    if not 0 <= number < FRAME_NUMBERS:
        raise ValueError(f"frame number must be from 0 to {FRAME_NUMBERS - 1}, not {number}")
    if not 0 <= config < CONFIG_NUMBERS:
        raise ValueError(f"configuration number must be from 0 to {CONFIG_NUMBERS - 1}, not {config}")
    message, flipped = int.from_bytes(_with_crc(_FIELDS.pack(number, config))), 0
    for place, codeword in enumerate(_codewords(length)):  # the code is linear
        if message >> place & 1:
            flipped ^= codeword
    flips = np.unpackbits(np.frombuffer(flipped.to_bytes(length // 4), np.uint8))
    return (_SIGNS.take(flips) * spreading(length)[1]).view(np.complex64)


def parse(bits: IntArray) -> tuple[int, int] | None:
    """The frame and configuration numbers in the decoded message bits, or None if the CRC fails."""
    message = np.packbits(bits[:MESSAGE_BITS]).tobytes()
    fields = message[: _FIELDS.size]
    return _FIELDS.unpack(fields) if _with_crc(fields) == message else None
