"""The header: frame number (32 bits), configuration number (16) and CRC-32, in single-carrier QPSK.

A rate-1/3 convolutional code of constraint length 7 protects it, and its bits are repeated, spread and scrambled to
fill the block. The CRC covers the format's version too, so a frame of another version is never misread.
"""

import struct
import zlib
from functools import cache

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray, Labels
from dsp.frame.layout import CONFIG_NUMBERS, FRAME_NUMBERS, FRAME_VERSION
from dsp.frame.sequences import random_bytes

GENERATORS = (0o133, 0o171, 0o165)
MEMORY = 6
MESSAGE_BITS = 80
CODED_BITS = len(GENERATORS) * (MESSAGE_BITS + MEMORY)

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
def _codewords() -> Labels:
    """By place in the message and by value, the packed codeword of a message that has no other byte."""
    basis = np.array([[np.convolve(bit, taps) for taps in _TAPS] for bit in np.eye(MESSAGE_BITS, dtype=np.uint8)])
    by_bit = basis.transpose(0, 2, 1).reshape(-1, 8, CODED_BITS)
    return np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1) @ by_bit & 1, axis=-1)


def header_symbols(number: int, config: int, length: int) -> ComplexArray:
    """The header block, `length` symbols of unit power."""
    if not 0 <= number < FRAME_NUMBERS:
        raise ValueError(f"frame number must be from 0 to {FRAME_NUMBERS - 1}, not {number}")
    if not 0 <= config < CONFIG_NUMBERS:
        raise ValueError(f"configuration number must be from 0 to {CONFIG_NUMBERS - 1}, not {config}")
    message = _with_crc(_FIELDS.pack(number, config))
    # The code is linear, so a header is the sum of the codewords of its bytes.
    coded = np.bitwise_xor.reduce(_codewords()[range(len(message)), list(message)])
    position, sign = spreading(length)
    return np.where(np.unpackbits(coded).take(position), -sign, sign).view(np.complex64)


def parse(bits: IntArray) -> tuple[int, int] | None:
    """The frame and configuration numbers in the decoded message bits, or None if the CRC fails."""
    message = np.packbits(bits[:MESSAGE_BITS]).tobytes()
    fields = message[: _FIELDS.size]
    return _FIELDS.unpack(fields) if _with_crc(fields) == message else None
