"""Decisions held against what was sent. This is the only part of the receiving side that knows the payload."""

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, Labels
from dsp.coding.decoded import Decoded
from dsp.frame.header import seed_check
from dsp.frame.payload import encoded, payload, seeded_messages
from dsp.frame.pilots import pilots
from dsp.kernels.compile import brief_kernel
from dsp.kernels.functions import squared
from dsp.kernels.simd import LANES, load, popcount, power, splat, total, where_above
from dsp.receive.results import ReceivedFrame

_RUN = 16 * LANES
"""Symbols whose points are looked up at a time."""


@dataclass(frozen=True)
class Score:
    """`bits` and `bit_errors` are after any decoding, and the raw ones before it. With a user's data all four are 0,
    since RX cannot know it, and a codeword is wrong if its CRC fails. `delivered_bits` are those of the right
    codewords, or of the whole frame if it has none and no error.

    `evm_db` is the power of the equalised symbols' distance from the symbols that were sent, or with a user's data from
    the decisions. Pilots count toward nothing. `other_seed` is whether the header shows that TX has another seed.
    """

    bits: int
    bit_errors: int
    evm_db: float
    other_seed: bool = False
    raw_bits: int = 0
    raw_bit_errors: int = 0
    codewords: int = 0
    codeword_errors: int = 0
    delivered_bits: int = 0


@brief_kernel
def _compare(
    sent: Labels,
    decided: Labels,
    symbols: ComplexArray,
    is_payload: FloatArray,
    points: ComplexArray,
    run: ComplexArray,
) -> tuple[int, float]:
    errors, distance, whole = 0, 0.0, len(sent) - len(sent) % _RUN
    for index in range(len(sent)):
        errors += popcount(np.uint8(sent[index] ^ decided[index])) * (is_payload[index] != 0)
    for at in range(0, whole, _RUN):
        energy = splat(0.0)
        for t in range(_RUN):
            run[t] = points[sent[np.uintp(at + t)]]
        for t in range(0, _RUN, LANES):
            energy += where_above(load(is_payload, at + t), 0.0, power(load(symbols, at + t) - load(run, t)), 0.0)
        distance += total(energy)
    for index in range(whole, len(sent)):
        distance += squared(symbols[index] - points[sent[index]]) if is_payload[index] else 0.0
    return errors, distance


def _raw_errors_and_evm_db(frame: ReceivedFrame, sent: Labels) -> tuple[int, float]:
    format, labels, symbols = frame.format, np.asarray(frame.labels, np.uint8), np.asarray(frame.symbols, np.complex64)
    points, run, errors, distance = format.waveform.constellation.points, np.empty(_RUN, np.complex64), 0, 0.0
    for window in format.windows:
        own, is_payload = slice(window.start, window.stop), pilots(format).within(window).prior.variance.ravel()
        wrong, apart = _compare(sent[own].ravel(), labels[own].ravel(), symbols[own].ravel(), is_payload, points, run)
        errors, distance = errors + wrong, distance + apart
    return errors, 10 * math.log10(max(distance / format.data_symbols, 1e-20))


def _score_codewords(frame: ReceivedFrame, decoded: Decoded, seed: int, other_seed: bool) -> Score:
    format, is_wrong = frame.format, ~decoded.crc_ok
    bits = bit_errors = raw_bits = 0
    sent = frame.labels
    if not format.has_payload:
        messages = seeded_messages(format, seed, frame.number)
        errors, sent = np.count_nonzero(messages != decoded.messages, axis=1), encoded(format, messages)
        bits, bit_errors, raw_bits, is_wrong = messages.size, int(errors.sum()), format.bits, is_wrong | (errors > 0)
    elif not is_wrong.any():
        sent = encoded(format, decoded.messages)
    raw_bit_errors, evm_db = _raw_errors_and_evm_db(frame, sent)
    return Score(
        bits=bits,
        bit_errors=bit_errors,
        evm_db=evm_db,
        other_seed=other_seed and not format.has_payload,
        raw_bits=raw_bits,
        raw_bit_errors=raw_bit_errors if raw_bits else 0,
        codewords=format.codewords,
        codeword_errors=int(is_wrong.sum()),
        delivered_bits=int((~is_wrong).sum()) * format.message_bits,
    )


def score(frame: ReceivedFrame, seed: int) -> Score:
    """Compare a received frame with what a transmitter with this seed sent."""
    other_seed, bits = frame.seed_check not in (None, seed_check(seed)), frame.format.bits
    if frame.decoded:
        return _score_codewords(frame, frame.decoded, seed, other_seed)
    errors, evm_db = _raw_errors_and_evm_db(frame, payload(frame.format, seed, frame.number))
    return Score(bits, errors, evm_db, other_seed, bits, errors, delivered_bits=0 if errors else bits)
