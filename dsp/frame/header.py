"""The header, in single-carrier QPSK.

    format 1    frame number (32 bits), configuration number (16), CRC (32)
    format 2    frame number (32), configuration number (16), is coded (1), has a payload (1), pilots a block (14),
                layout check (12), seed check (12), CRC (24)

Frames of format 3 have format 2's header with either flag set, and repeat it if their code's rate is low.

A rate-1/3 convolutional code of constraint length 7 protects it, and its bits are repeated, spread and scrambled to
fill the block. The CRC is CRC-32, or its low bits, started from the format's version, so a frame of another version is
never misread. In format 2 every fourth symbol is a pilot, for channels that fade too fast to be predicted a block
ahead.
"""

import zlib
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray, Labels
from dsp.coding.settings import Coding
from dsp.frame.layout import CONFIG_NUMBERS, FRAME_NUMBERS, FrameFormat, Training
from dsp.frame.sequences import random_bytes
from dsp.prior import Prior

GENERATORS = (0o133, 0o171, 0o165)
MEMORY = 6
MESSAGE_BITS = {1: 80, 2: 112}
"""By format version, with the CRC."""

_FIELD_BITS = {1: (32, 16), 2: (32, 16, 1, 1, 14, 12, 12)}
_CHECKS = 4093
"""The largest prime that fits a check's 12 bits. Seeds that differ by less always have different checks."""
_STRIDE = 101
"""Between the coded bits of neighbouring values. It is prime to the length of both codewords, so every bit is used."""
_PILOT_SPACING = 4
"""The closest that leaves room for the whole codeword in the shortest header."""
_SIGNS = np.array([1, -1], np.float32)
_TAPS = np.array([[generator >> age & 1 for age in range(MEMORY + 1)] for generator in GENERATORS], np.uint8)


@dataclass(frozen=True)
class Header:
    """What a header says. Format 1 has no pilots and no checks."""

    number: int
    config: int
    pilots: int = 0
    layout_check: int | None = None
    seed_check: int | None = None
    is_coded: bool = False
    has_payload: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.number < FRAME_NUMBERS:
            raise ValueError(f"frame number must be from 0 to {FRAME_NUMBERS - 1}, not {self.number}")
        if not 0 <= self.config < CONFIG_NUMBERS:
            raise ValueError(f"configuration number must be from 0 to {CONFIG_NUMBERS - 1}, not {self.config}")

    @classmethod
    def of(cls, format: FrameFormat, seed: int, number: int, config: int) -> "Header":
        if format.version == 1:
            return cls(number, config)
        return cls(
            number,
            config,
            format.pilots,
            layout_check(format),
            seed_check(seed),
            format.coding.is_coded,
            format.has_payload,
        )

    @property
    def version(self) -> int:
        """The header's own format."""
        return 1 if self.layout_check is None else 2

    def frame_format(self, expected: FrameFormat) -> FrameFormat | None:
        """The format of this frame, which may have other pilots than `expected`, a payload, or no code. None if it
        differs in more."""
        if 2 * self.pilots > expected.waveform.block_length or (self.is_coded and not expected.coding.is_coded):
            return None
        format = _as_flagged(expected, self.pilots, self.is_coded, self.has_payload)
        return format if format and self.layout_check in (None, layout_check(format)) else None


@lru_cache(maxsize=16)
def _as_flagged(expected: FrameFormat, pilots: int, is_coded: bool, has_payload: bool) -> FrameFormat | None:
    coding = expected.coding if is_coded or not expected.coding.is_coded else Coding()
    fraction = expected.pilot_fraction if pilots == expected.pilots else pilots / expected.waveform.block_length
    try:
        return replace(expected, pilot_fraction=fraction, coding=coding, has_payload=has_payload)
    except ValueError:  # no codeword fits, so this is not TX's layout
        return None


@cache
def layout_check(format: FrameFormat) -> int:
    """A digest of what both ends must agree on and the header does not spell out."""
    code = f" {format.coding.signature}" if format.coding.is_coded else ""
    return zlib.crc32(f"{format.waveform.signature} {format.data_blocks}{code}".encode()) % _CHECKS


def seed_check(seed: int) -> int:
    return seed % _CHECKS


def coded_bits(version: int) -> int:
    return len(GENERATORS) * (MESSAGE_BITS[version] + MEMORY)


def _with_crc(fields: int, version: int) -> int:
    size = sum(_FIELD_BITS[version])
    crc_bits = MESSAGE_BITS[version] - size
    return fields << crc_bits | zlib.crc32(fields.to_bytes(size // 8), version) % (1 << crc_bits)


@cache
def spreading(length: int, version: int) -> tuple[IntArray, FloatArray]:
    """For each of a block's 2·length real values, the coded bit that it carries and its value for a 0.

    A pilot's values carry the bit one past the codeword, which is always 0.
    """
    is_pilot = (np.arange(2 * length) // 2 % _PILOT_SPACING == 0) & (version == 2)
    position = np.where(is_pilot, coded_bits(version), (np.cumsum(~is_pilot) - 1) * _STRIDE % coded_bits(version))
    return position, (0.5**0.5 * (1 - 2.0 * (random_bytes("header", 2 * length) & 1))).astype(np.float32)


@cache
def header_prior(length: int, version: int) -> Prior:
    """What is known of every header of this format, as one block."""
    position, values = spreading(length, version)
    is_pilot = position[None, ::2] == coded_bits(version)
    return Prior(values.view(np.complex64) * is_pilot, (~is_pilot).astype(np.float32))


@cache
def _codewords(length: int, version: int) -> list[list[int]]:
    """For each byte of the message and each of its values, the bits of the block that it flips, as one number."""
    size = MESSAGE_BITS[version]
    coded = np.array([[np.convolve(bit, taps) for taps in _TAPS] for bit in np.eye(size, dtype=np.uint8)])
    spread = np.pad(coded.transpose(0, 2, 1).reshape(size, -1), ((0, 0), (0, 1)))[:, spreading(length, version)[0]]
    tables = []
    for rows in np.packbits(spread, axis=1).reshape(size // 8, 8, -1):
        table = [0]
        for row in rows[::-1]:  # the code is linear
            table += [flipped ^ int.from_bytes(row.tobytes()) for flipped in table]
        tables.append(table)
    return tables


def header_flips(header: Header, length: int) -> Labels:
    """For each real value of a block of `length`, whether it is the opposite of `spreading`'s. They are packed, with
    the first as the highest bit."""
    version, fields, flipped = header.version, 0, 0
    flags, checks = (header.is_coded, header.has_payload), (header.layout_check or 0, header.seed_check or 0)
    values = header.number, header.config, *flags, header.pilots, *checks
    for value, size in zip(values, _FIELD_BITS[version], strict=False):
        fields = fields << size | value
    message = _with_crc(fields, version).to_bytes(MESSAGE_BITS[version] // 8)
    for byte, table in zip(message, _codewords(length, version), strict=True):
        flipped ^= table[byte]
    return np.frombuffer(flipped.to_bytes(length // 4), np.uint8)


def header_symbols(header: Header, length: int) -> ComplexArray:
    """The header block, `length` symbols of unit power."""
    signs = _SIGNS.take(np.unpackbits(header_flips(header, length)))
    return (signs * spreading(length, header.version)[1]).view(np.complex64)


def header_samples(header: Header, training: Training) -> ComplexArray:
    """Every copy of the header block, each behind its prefix."""
    block = header_symbols(header, training.header)
    return np.concatenate([block[training.header - training.cp :], block] * training.headers)


def parse(bits: IntArray, version: int) -> Header | None:
    """The header in the decoded message bits, or None if the CRC fails."""
    message = int.from_bytes(np.packbits(bits[: MESSAGE_BITS[version]]).tobytes())
    fields = message >> MESSAGE_BITS[version] - sum(_FIELD_BITS[version])
    if _with_crc(fields, version) != message:
        return None
    values = []
    for size in reversed(_FIELD_BITS[version]):
        fields, value = divmod(fields, 1 << size)
        values.append(value)
    number, config, *rest = reversed(values)
    if not rest:
        return Header(number, config)
    is_coded, has_payload, pilots, layout, seed = rest
    return Header(number, config, pilots, layout, seed, bool(is_coded), bool(has_payload))
