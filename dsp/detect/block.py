"""Detection of one block by whichever detector is chosen, and the working space that it needs."""

from typing import NamedTuple

from dsp.detect.alphabet import Alphabet, Evidence, alphabet, evidence, soften
from dsp.detect.basis import Basis, basis, demodulate
from dsp.detect.diagonals import Diagonals, build, diagonals
from dsp.detect.ep import expectation_propagation
from dsp.detect.equaliser import Equaliser, equaliser
from dsp.detect.mp import Messages, message_passing, messages
from dsp.detect.taps import Taps, taps
from dsp.detect.tuning import MP, Tuning, tuning
from dsp.kernels.compile import pasted
from dsp.kernels.functions import Signal, zeros
from dsp.settings import DetectorSettings
from dsp.waveforms import Waveform


class BlockDetector(NamedTuple):
    """Fill `received` (time domain, no prefix) and `channel`, call `detect_block`, and read `evidence`."""

    received: Signal
    channel: Taps
    evidence: Evidence
    tuning: Tuning
    alphabet: Alphabet
    basis: Basis
    symbols: Signal
    diagonals: Diagonals
    messages: Messages
    equaliser: Equaliser


def block_detector(waveform: Waveform, settings: DetectorSettings, capacity: int) -> BlockDetector:
    """A detector for channels of up to `capacity` distinct delays. Each thread needs its own."""
    length = waveform.block_length
    mp_length = length if settings.kind == "mp" else 1
    sparse = diagonals(mp_length, capacity)
    return BlockDetector(
        zeros(2, length),
        taps(length, capacity),
        evidence(length),
        tuning(settings),
        alphabet(waveform.constellation),
        basis(waveform),
        zeros(2, length),
        sparse,
        messages(mp_length, len(sparse.shift)),
        equaliser(length, capacity),
    )


@pasted
def detect_block(work: BlockDetector, tuning: Tuning, noise: float) -> tuple[int, float, float]:
    """Returns the iterations run, the symbols' mean posterior variance, and the mean weight of their evidence."""
    out = work.evidence
    if tuning.kind != MP:
        return expectation_propagation(
            work.alphabet, work.basis, work.channel, work.equaliser, work.symbols, work.received, noise, tuning, out
        )
    noise += build(work.basis, work.channel, tuning.doppler_taps, tuning.prune * noise, work.diagonals)
    demodulate(work.basis, work.received, work.symbols)
    iterations = message_passing(work.alphabet, work.diagonals, work.messages, work.symbols, noise, tuning, out)
    doubt, weight = soften(work.alphabet, out)
    return iterations, doubt, weight
