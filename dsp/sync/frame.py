"""The last step of synchronisation: a whole frame, from the radio's samples to the symbol rate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsp.estimate.components import SPACING
from dsp.estimate.estimator import estimated_span
from dsp.estimate.given import given_channel
from dsp.estimate.model import FrameChannel, Grid
from dsp.estimate.tracker.track import Track
from dsp.estimate.tracker.track import track as new_track
from dsp.estimate.training import GIVEN, SOUGHT, most_paths, train, trainer
from dsp.frame.layout import GUARD
from dsp.frame.synced import SyncedFrame
from dsp.kernels.functions import zeros
from dsp.paths import Paths
from dsp.sync.alignment import align, expected_in, given_trainer
from dsp.sync.head import Found
from dsp.sync.level import undo_steps
from dsp.sync.sampler import SyncState, at_symbol_rate, calibrate

_TURNED_AT_ONCE = 1 << 16
"""Samples, each of which takes 50 bytes meanwhile."""


class Synchronised(NamedTuple):
    """`sync` is how the frame was taken from the stream, `track` is the channel as its start shows it, and `given`
    holds the injected paths, if there are any."""

    frame: SyncedFrame
    sync: SyncState
    track: Track
    given: FrameChannel | None


def retrained(
    frame: SyncedFrame, given: FrameChannel | None, source: int, shortcuts: bool = True
) -> tuple[Track, float]:
    """A new track from the pilot of a frame or its first window, and the carrier that it takes to be removed."""
    format, track = frame.format, new_track(most_paths(frame.format.training))
    work = trainer(format.training, shortcuts)
    if given is not None:
        work = given_trainer(expected_in(format.windows[0], given, frame.header, format), format, shortcuts)
    return track, train(frame.signal, work, track, source)


def turned(frame: SyncedFrame, shift: float) -> SyncedFrame:
    """A copy without a carrier of so many cycles a sample."""
    length, signal = frame.extent.length, zeros(2, frame.extent.length)
    for at in range(0, length, _TURNED_AT_ONCE):
        end = min(at + _TURNED_AT_ONCE, length)
        turns = np.exp(-2j * np.pi * shift * (np.arange(at, end) + (frame.extent.offset - frame.lead)))
        values = (frame.signal[0, at:end] + 1j * frame.signal[1, at:end]) * turns
        signal[:, at:end] = values.real, values.imag
    return replace(frame, signal=signal)


def synchronise(found: Found, true_paths: Paths | None) -> Synchronised:
    head, format, raw, shortcuts = found.head, found.format, found.raw, found.settings.detector.shortcuts
    lead, track, given = trainer(head.training).lead, head.track, None
    whole = raw[round(head.sync.start) :][: format.samples]
    _, dc, image = calibrate(whole, format.oversample, format.waveform.modulation != "bpsk")
    sync = SyncState(*head.sync[:4], dc, image)
    if true_paths is not None:
        given = given_channel(
            true_paths, format.oversample, Grid.covering(*estimated_span(format, lead), SPACING), lead
        )
        sync, track = align(given, head.header, raw, sync, format, track.status["noise"][0], shortcuts)
    signal = at_symbol_rate(raw, sync, format.oversample, format.length, lead)
    frame = SyncedFrame(head.header, format, lead, signal)
    steps = undo_steps(signal, lead + GUARD, format.length - 2 * GUARD)
    if steps and min(steps) < lead + format.training.length:  # the track took it for fading
        track, shift = retrained(frame, given, SOUGHT if given is None else GIVEN, shortcuts)
        frame, sync = turned(frame, shift), sync._replace(carrier=sync.carrier + shift)
    return Synchronised(frame, sync, track, given)
