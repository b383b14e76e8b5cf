"""Reading a frame's header: on the channel that the pilot predicts, and failing that on one smoothed across it."""

from dataclasses import replace

import numpy as np

from dsp.detect.evidence import Evidence
from dsp.estimate.blockwise import Heard, detect_blocks
from dsp.estimate.components import first_components
from dsp.estimate.smoother import Smoother
from dsp.estimate.soft import SoftFrame
from dsp.estimate.tracker.forward import HEADER_DETECTOR, header_waveform
from dsp.estimate.tracker.track import Track
from dsp.frame.header import Header, header_prior, header_symbols
from dsp.frame.layout import FRAME_NUMBERS, GUARD, PILOT_START, Training
from dsp.frame.sequences import training_samples
from dsp.kernels.functions import Signal, join_planes, put
from dsp.sync.start import Start
from dsp.sync.viterbi import read_first_half, read_header

_BANDS = (2.5e-3, 2.5e-3, 4e-3, 4e-3, 4e-3)
"""The Doppler shifts allowed for in each turn, in cycles a sample. A frame's start is too short to learn them from."""
_FIRST_ERROR = 0.02
"""For each tap, as a share of the received power: about what is wrong with a channel from the header's pilots alone."""
_MOST_FREEDOM = 0.2
"""A channel with more degrees of freedom than this share of the header's symbols could be bent to fit a wrong guess."""


def _smoothed(signal: Signal, lead: int, training: Training, track: Track, guess: Header | None) -> Header | None:
    """By estimation and detection in turns, starting from a `guess` or else from the pilots of format 2's header.

    The evidence of all its copies adds up. The guess serves only to estimate the channel: the header must still be
    decoded, and pass its CRC.
    """
    waveform, version = header_waveform(training), guess.version if guess else 2
    prior = header_prior(training.header, version)[np.zeros(training.headers, np.int64)]
    fitted, _ = first_components(track, lead + PILOT_START, lead + training.length)
    if guess and len(fitted.delays) * (2 * _BANDS[-1] * training.header + 1) > _MOST_FREEDOM * training.header:
        return None
    known, origin, noise = np.zeros_like(signal), int(track.status["origin"][0]), float(track.status["noise"][0])
    put(known, lead + GUARD, training_samples(training.pilot))
    first = header_symbols(guess, training.header) if guess else prior.mean[0]
    put(known, lead + training.header_start, np.tile(waveform.add_prefix(first), training.headers))
    soft = SoftFrame.before_detection(known, signal, lead + np.array(training.header_blocks))
    smoother, blocks = Smoother(soft, fitted), join_planes(signal, soft.starts + origin, training.header)
    variance = noise + (0 if guess else _FIRST_ERROR * len(fitted.delays) * np.mean(abs(blocks) ** 2))
    evidence, labels = Evidence.empty(*blocks.shape), np.empty(blocks.shape, np.uint8)
    for turn, band in enumerate(_BANDS[-1:] if guess else _BANDS):
        smoother.restart()
        smoother.refit(noise, band)
        if turn:
            misfit = np.mean(abs(join_planes(smoother.residual, soft.starts + origin, training.header)) ** 2)
            variance = max(misfit * (1 - soft.divergence.mean()), variance / 2, noise)
        heard = Heard(signal, soft, smoother.channel, origin, np.full(len(blocks), variance, float))
        detect_blocks(heard, waveform, prior, HEADER_DETECTOR, np.arange(len(blocks)), True, (evidence, labels))
        if header := read_header((evidence.symbols / evidence.variances).sum(axis=0), version):
            return header
    return None


def find_header(start: Start, training: Training, last: Header | None) -> Header | None:
    """The header of a frame, which may well be the one after the `last` one read."""
    _, track, signal, lead, symbols = start
    if header := read_header(symbols, last.version if last else 1):
        return header
    expected = last and replace(last, number=(last.number + 1) % FRAME_NUMBERS)
    first_copy = replace(training, headers=1)
    return (
        (expected and _smoothed(signal, lead, first_copy, track, expected))
        or (training.headers > 1 and _smoothed(signal, lead, training, track, None))
        or read_first_half(symbols)
        or _smoothed(signal, lead, first_copy, track, None)
    )
