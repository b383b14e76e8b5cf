"""Detection of one block by whichever detector is chosen, and the working space that it needs."""

from typing import NamedTuple

import numpy as np

from dsp.arrays import IntArray
from dsp.detect.alphabet import Alphabet, Beliefs, alphabet, beliefs
from dsp.detect.basis import Basis, basis, demodulate
from dsp.detect.diagonals import Diagonals, build, diagonals
from dsp.detect.ep import expectation_propagation
from dsp.detect.equaliser import Equaliser, equaliser
from dsp.detect.mp import Messages, message_passing, messages
from dsp.detect.taps import Taps
from dsp.detect.tuning import MP, Tuning, tuning
from dsp.kernels.compile import pasted
from dsp.kernels.functions import Signal, zeros
from dsp.kernels.workspace import per_thread
from dsp.settings import DetectorSettings
from dsp.waveforms import Waveform


class BlockDetector(NamedTuple):
    """Fill `received` (time domain, no prefix) and the prior in `beliefs`, call `detect_block`, and read `beliefs`."""

    received: Signal
    tap_count: IntArray  # for the `Taps` that a kernel makes of its arguments
    beliefs: Beliefs
    tuning: Tuning
    alphabet: Alphabet
    basis: Basis
    symbols: Signal
    diagonals: Diagonals
    messages: Messages
    equaliser: Equaliser


@per_thread
def block_detector(waveform: Waveform, settings: DetectorSettings, capacity: int) -> BlockDetector:
    """A detector for channels of up to `capacity` distinct delays."""
    length = waveform.block_length
    mp_length = length if settings.kind == "mp" else 1
    sparse = diagonals(mp_length, capacity)
    return BlockDetector(
        zeros(2, length),
        np.zeros(1, np.int64),
        beliefs(length),
        tuning(settings),
        alphabet(waveform.constellation),
        basis(waveform),
        zeros(2, length),
        sparse,
        messages(mp_length, len(sparse.shift)),
        equaliser(length, capacity),
    )


@pasted
def detect_block(work: BlockDetector, channel: Taps, noise: float) -> int:
    """Returns the iterations run."""
    tuning, out = work.tuning, work.beliefs
    if tuning.kind != MP:
        return expectation_propagation(
            work.alphabet, work.basis, channel, work.equaliser, work.symbols, work.received, noise, tuning, out
        )
    noise += build(work.basis, channel, tuning.doppler_taps, tuning.prune * noise, work.diagonals)
    demodulate(work.basis, work.received, work.symbols)
    return message_passing(work.alphabet, work.diagonals, work.messages, work.symbols, noise, tuning, out)
