"""Decisions held against what was sent. This is the only part of the receiving side that knows the payload."""

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import ComplexArray, Labels
from dsp.frame.payload import payload
from dsp.kernels.compile import kernel
from dsp.kernels.functions import squared
from dsp.receive.results import ReceivedFrame

_ONES = np.bitwise_count(np.arange(256, dtype=np.uint8))


@dataclass(frozen=True)
class Score:
    """`evm_db` is the power of the equalised symbols' distance from the symbols that were sent."""

    bits: int
    bit_errors: int
    evm_db: float


@kernel
def _compare(sent: Labels, points: ComplexArray, decided: Labels, symbols: ComplexArray) -> tuple[int, float]:
    errors, distance = 0, 0.0
    for index in range(len(sent)):
        errors += _ONES[np.uint8(sent[index] ^ decided[index])]
        distance += squared(symbols[index] - points[sent[index]])
    return errors, distance


def score(frame: ReceivedFrame, seed: int) -> Score:
    """Compare a received frame with what a transmitter with this seed sent."""
    sent, points = payload(frame.format, seed, frame.number).ravel(), frame.format.waveform.constellation.points
    errors, distance = _compare(sent, points, frame.labels.reshape(sent.shape), frame.symbols.reshape(sent.shape))
    return Score(frame.format.bits, errors, 10 * math.log10(max(distance / len(sent), 1e-20)))
