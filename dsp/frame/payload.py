"""The payload of each frame, and the scoring of decisions against it. Nothing else in the receiver knows the payload."""

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Labels
from dsp.constellations import bit_errors
from dsp.frame.layout import FrameFormat
from dsp.frame.sequences import random_bytes
from dsp.receive.results import ReceivedFrame


@dataclass(frozen=True)
class Score:
    """`evm_db` is the power of the equalised symbols' distance from the symbols that were sent."""

    bits: int
    bit_errors: int
    evm_db: float


def payload(format: FrameFormat, seed: int, number: int) -> Labels:
    """The labels (data_blocks, K) that frame `number` carries: a function of the seed and the number alone."""
    waveform = format.waveform
    bits = waveform.constellation.bits_per_symbol
    count, per_byte = format.data_blocks * waveform.block_length, 8 // bits
    data = random_bytes(f"payload {seed} {number}", -(-count // per_byte))
    labels = data >> np.arange(0, per_byte * bits, bits, dtype=np.uint8)[:, None] & np.uint8((1 << bits) - 1)
    return labels.ravel()[:count].reshape(format.data_blocks, waveform.block_length)


def score(frame: ReceivedFrame, seed: int) -> Score:
    """Compare a received frame with what a transmitter with this seed sent."""
    sent = payload(frame.format, seed, frame.number).ravel()
    error = frame.format.waveform.constellation.map(sent)
    error -= frame.symbols.ravel()
    evm = float(np.vdot(error, error).real) / len(sent)
    return Score(frame.format.bits, int(bit_errors(sent, frame.labels.ravel())), 10 * math.log10(max(evm, 1e-20)))
