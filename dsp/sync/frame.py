"""The last step of synchronisation: a whole frame, from the radio's samples to the symbol rate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsp.estimate.components import SPACING
from dsp.estimate.estimator import estimated_span
from dsp.estimate.given import given_channel
from dsp.estimate.known import known_signal
from dsp.estimate.model import FrameChannel, Grid
from dsp.estimate.tracker.track import Track
from dsp.estimate.tracker.track import track as new_track
from dsp.estimate.training import GIVEN, SOUGHT, most_paths, train, trainer
from dsp.frame.layout import GUARD
from dsp.frame.synced import SyncedFrame
from dsp.kernels.functions import planes
from dsp.paths import Paths
from dsp.sync.alignment import align, given_trainer
from dsp.sync.head import Found
from dsp.sync.level import undo_steps
from dsp.sync.sampler import SyncState, at_symbol_rate, calibrate


class Synchronised(NamedTuple):
    """`sync` is how the frame was taken from the stream, `track` is the channel as its start shows it, and `given`
    holds the injected paths, if there are any."""

    frame: SyncedFrame
    sync: SyncState
    track: Track
    given: FrameChannel | None


def retrained(frame: SyncedFrame, given: FrameChannel | None, source: int) -> tuple[SyncedFrame, Track, float]:
    """A new track from the frame's pilot, the frame with that track's carrier removed, and that carrier."""
    format, signal, track = frame.format, frame.signal, new_track(most_paths(frame.format.training))
    work = trainer(format.training)
    if given is not None:
        work = given_trainer(given.output(known_signal(frame.header, format, frame.lead)), format)
    shift = train(signal, work, track, source)
    length = format.length + 2 * frame.lead
    turn = np.exp(-2j * np.pi * shift * (np.arange(length) - frame.lead))
    return replace(frame, signal=planes((signal[0, :length] + 1j * signal[1, :length]) * turn)), track, shift


def synchronise(found: Found, true_paths: Paths | None) -> Synchronised:
    head, format, raw = found.head, found.format, found.raw
    lead, track, given = trainer(head.training).lead, head.track, None
    whole = raw[round(head.sync.start) :][: format.samples]
    _, dc, image = calibrate(whole, format.oversample, format.waveform.modulation != "bpsk")
    sync = SyncState(*head.sync[:4], dc, image)
    if true_paths is not None:
        given = given_channel(
            true_paths, format.oversample, Grid.covering(*estimated_span(format, lead), SPACING), lead
        )
        sync, track = align(given, known_signal(head.header, format, lead), raw, sync, format, track.status["noise"][0])
    signal = at_symbol_rate(raw, sync, format.oversample, format.length, lead)
    frame = SyncedFrame(head.header, format, lead, signal)
    steps = undo_steps(signal, lead + GUARD, format.length - 2 * GUARD)
    if steps and min(steps) < lead + format.training.length:  # the track took it for fading
        frame, track, shift = retrained(frame, given, SOUGHT if given is None else GIVEN)
        sync = sync._replace(carrier=sync.carrier + shift)
    return Synchronised(frame, sync, track, given)
