"""The last step of synchronisation: a whole frame, from the radio's samples to the symbol rate."""

from typing import NamedTuple

from dsp.estimate.components import SPACING
from dsp.estimate.estimator import estimated_span
from dsp.estimate.given import given_channel
from dsp.estimate.known import known_signal
from dsp.estimate.model import FrameChannel, Grid
from dsp.estimate.tracker.track import Track
from dsp.estimate.training import trainer
from dsp.frame.synced import SyncedFrame
from dsp.paths import Paths
from dsp.sync.acquisition import Found
from dsp.sync.alignment import align
from dsp.sync.sampler import SyncState, at_symbol_rate, calibrate


class Synchronised(NamedTuple):
    """`sync` is how the frame was taken from the stream, `track` is the channel as its start shows it, and `given`
    holds the injected paths, if there are any."""

    frame: SyncedFrame
    sync: SyncState
    track: Track
    given: FrameChannel | None


def synchronise(found: Found, true_paths: Paths | None) -> Synchronised:
    head, format, raw = found.head, found.format, found.raw
    lead, track, given = trainer(head.training).lead, head.track, None
    whole = raw[round(head.sync.start) :][: format.samples]
    _, dc, image = calibrate(whole, format.oversample, circular=format.waveform.modulation != "bpsk")
    sync = head.sync._replace(dc=dc, image=image)
    if true_paths is not None:
        given = given_channel(
            true_paths, format.oversample, Grid.covering(*estimated_span(format, lead), SPACING), lead
        )
        sync, track = align(given, known_signal(head.header, format, lead), raw, sync, format, track.status["noise"][0])
    signal = at_symbol_rate(raw, sync, format.oversample, format.length, lead)
    return Synchronised(SyncedFrame(head.header, format, lead, signal), sync, track, given)
