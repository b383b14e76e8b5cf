"""Decisions held against what was sent. This is the only part of the receiving side that knows the payload."""

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, Labels
from dsp.frame.header import seed_check
from dsp.frame.payload import payload
from dsp.frame.pilots import pilots
from dsp.kernels.compile import kernel
from dsp.kernels.functions import squared
from dsp.receive.results import ReceivedFrame

_ONES = np.bitwise_count(np.arange(256, dtype=np.uint8))


@dataclass(frozen=True)
class Score:
    """`evm_db` is the power of the equalised symbols' distance from the symbols that were sent. Pilots count
    toward nothing. `other_seed` is whether the frame's header shows that TX has another seed."""

    bits: int
    bit_errors: int
    evm_db: float
    other_seed: bool = False


@kernel
def _compare(
    sent: Labels, points: ComplexArray, decided: Labels, symbols: ComplexArray, is_payload: FloatArray
) -> tuple[int, float]:
    errors, distance = 0, 0.0
    for index in range(len(sent)):
        if is_payload[index]:
            errors += _ONES[np.uint8(sent[index] ^ decided[index])]
            distance += squared(symbols[index] - points[sent[index]])
    return errors, distance


def score(frame: ReceivedFrame, seed: int) -> Score:
    """Compare a received frame with what a transmitter with this seed sent."""
    sent, points = payload(frame.format, seed, frame.number).ravel(), frame.format.waveform.constellation.points
    unknown = pilots(frame.format).prior.variance.ravel()
    errors, distance = _compare(sent, points, frame.labels.ravel(), frame.symbols.ravel(), unknown)
    evm_db = 10 * math.log10(max(distance / (len(sent) - frame.format.pilots * frame.format.data_blocks), 1e-20))
    return Score(frame.format.bits, errors, evm_db, frame.seed_check not in (None, seed_check(seed)))
