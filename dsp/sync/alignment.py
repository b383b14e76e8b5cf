"""Lining injected paths up with a frame. What the radios add is still learnt: gain, phase, timing and carrier."""

from dataclasses import replace

import numpy as np

from dsp.arrays import ComplexArray
from dsp.estimate.joining import channel_within
from dsp.estimate.known import known_signal
from dsp.estimate.model import FrameChannel
from dsp.estimate.tracker.track import Track, track
from dsp.estimate.training import GIVEN, Trainer, train, trainer
from dsp.frame.header import Header
from dsp.frame.layout import PILOT_START, POSTAMBLE, FrameFormat
from dsp.frame.synced import extent
from dsp.kernels.functions import Signal, zeros
from dsp.sync.clock import retimed
from dsp.sync.postamble import end_timing
from dsp.sync.sampler import SyncState, at_symbol_rate, sampler
from dsp.sync.timing import locate

_DOUBTFUL_SNR = 10.0
"""Where the postamble's energy over the noise is only this, its timing counts for half."""
_MISALIGNED = 1.5
"""If the true paths leave this many times the noise that estimated ones did, they are not yet in place."""
_CARRIER_GUESSES = (-0.5, -0.25, 0, 0.25, 0.5)
"""They are then tried from these errors in the carrier, in turns over the frame's known start."""


def _pilot(signal: Signal, format: FrameFormat) -> Signal:
    work = trainer(format.training)
    return signal[:, work.lead + PILOT_START : work.lead + work.known]


def expected_in(window: range, given: FrameChannel, header: Header, format: FrameFormat) -> Signal:
    """What a frame's channel makes of the known samples in one of its windows."""
    lead = trainer(format.training).lead
    return channel_within(given, format, lead, window).output(known_signal(header, format, lead, window))


def given_trainer(expected: Signal, format: FrameFormat, shortcuts: bool) -> Trainer:
    """For a frame whose pilot arrives as in `expected`, but for a gain."""
    work = trainer(format.training, shortcuts)
    template = np.zeros_like(work.template)
    _pilot(template, format)[...] = _pilot(expected, format)
    return replace(work, template=template)


def align(
    given: FrameChannel,
    header: Header,
    raw: ComplexArray,
    sync: SyncState,
    format: FrameFormat,
    noise: float,
    shortcuts: bool,
) -> tuple[SyncState, Track]:
    """The timing and carrier at which `given`, fed the known samples, fits the frame that `sync` points at, and a
    track of the gain between the two. `given` is scaled, in place. Estimated paths left this much `noise`."""
    matched, gain, lead = sampler(format.oversample), track(1), trainer(format.training).lead
    # Paths of one delay may cancel during the pilot, and the fit expects a template of unit power.
    expected = expected_in(format.windows[0], given, header, format)
    level = np.sqrt(np.square(_pilot(expected, format)).sum() / format.training.pilot) or 1.0
    given.knots[...] /= level
    work = given_trainer(expected / level, format, shortcuts)

    def refine(guess: SyncState) -> tuple[float, SyncState]:
        start, carrier, _ = locate(raw, guess, matched, work)
        located = guess._replace(start=start, carrier=carrier)
        shift = train(at_symbol_rate(raw, located, format.oversample, work.known, lead), work, gain, GIVEN)
        return gain.status["noise"][0], located._replace(carrier=carrier + shift)

    left, sync = refine(sync)
    if format.oversample == 1:
        return sync, gain
    # Where paths beat, an error in the carrier passes for one in timing, so the two are refined in turn.
    left, sync = refine(sync)
    if left > _MISALIGNED * noise:
        guesses = [sync._replace(carrier=sync.carrier + turns / work.known) for turns in _CARRIER_GUESSES]
        sync = refine(min((refine(refine(guess)[1]) for guess in guesses), key=lambda result: result[0])[1])[1]
    # Estimated taps follow what is left of the clock's drift by themselves, but given ones cannot, and with the true
    # paths it can be measured afresh, free of their fading.
    template, last = zeros(2, POSTAMBLE), format.windows[-1]
    template[:, :POSTAMBLE] = expected_in(last, given, header, format)[:, extent(format, lead, last).end :][
        :, :POSTAMBLE
    ]
    lag = end_timing(raw, sync, matched, work, format.postamble_start, template)
    snr = float(np.square(template).sum() * gain.clusters["strength"][0] / gain.status["noise"][0])
    return retimed(sync, format, lag * snr / (snr + _DOUBTFUL_SNR)), gain
