"""Reading a frame's header: on the channel that the pilot predicts, and failing that on one smoothed across it."""

import numpy as np

from dsp.detect.detector import detect
from dsp.estimate.components import first_components
from dsp.estimate.known import put
from dsp.estimate.smoother import Smoother
from dsp.estimate.soft import SoftFrame
from dsp.estimate.tracker.forward import header_waveform, predicted_header
from dsp.estimate.tracker.track import Track
from dsp.frame.header import Header, header_prior
from dsp.frame.layout import GUARD, PILOT_START, Training
from dsp.frame.sequences import training_samples
from dsp.kernels.functions import Signal, join_planes
from dsp.settings import DetectorSettings
from dsp.sync.viterbi import read_first_half, read_header

_BANDS = (2.5e-3, 5e-3, 5e-3)
"""The Doppler shifts allowed for in each turn, in cycles a sample. A frame's start is too short to learn them from."""
_DETECTOR = DetectorSettings("ep", iterations=4)


def _smoothed(signal: Signal, lead: int, training: Training, track: Track) -> Header | None:
    """A header of format 2, whose own pilots hold the channel, by estimation and detection in turns."""
    waveform, prior = header_waveform(training), header_prior(training.header, 2)
    known, origin, noise = np.zeros_like(signal), int(track.status["origin"][0]), float(track.status["noise"][0])
    put(known, lead + GUARD, training_samples(training.pilot))
    put(known, lead + training.header_start, waveform.add_prefix(prior.mean[0]))
    sent = SoftFrame(known, waveform, prior, np.array([lead + training.header_start + training.cp]))
    smoother = Smoother(signal, first_components(track, lead + PILOT_START, lead + training.length))
    blocks = join_planes(signal, sent.starts + origin, training.header)
    for band in _BANDS:
        smoother.compare(sent.signal)
        smoother.refit(noise, band)
        # The error is a mean over the pilot and the header, and nearly all of it lies in the header.
        variance = np.array([noise + smoother.error * (training.length - PILOT_START) / training.header])
        channel = smoother.channel.blocks(sent.starts + origin, origin, training.header, variance)
        evidence = detect(blocks, channel, waveform, prior, _DETECTOR)
        if header := read_header(evidence.symbols[0] / evidence.variances[0], 2):
            return header
        sent.update(evidence, np.zeros(1, np.int64))
    return None


def find_header(signal: Signal, lead: int, training: Training, track: Track, likeliest: int) -> Header | None:
    """The header of the frame that starts `lead` into `signal`, where the format `likeliest` is tried first."""
    symbols = predicted_header(signal, lead, training, track)
    return read_header(symbols, likeliest) or read_first_half(symbols) or _smoothed(signal, lead, training, track)
