"""The reception of one whole frame, stage by stage. It depends on no other frame, so any thread may do it."""

import math

import numpy as np

from dsp.detect.evidence import decide
from dsp.estimate.components import SPACING
from dsp.estimate.estimator import Estimator, estimated_span
from dsp.estimate.given import given_channel
from dsp.estimate.known import known_signal
from dsp.estimate.lines import fit_paths
from dsp.estimate.model import Grid
from dsp.estimate.soft import SoftFrame
from dsp.estimate.tracker.forward import first_decisions
from dsp.estimate.training import reach
from dsp.frame.pilots import pilots
from dsp.frame.synced import SyncedFrame
from dsp.paths import Paths
from dsp.receive.results import LostFrame, ReceivedFrame
from dsp.receive.turns import take_turns
from dsp.receive.verdict import lost_blocks, unconverged_blocks
from dsp.sync.acquisition import Found
from dsp.sync.alignment import align
from dsp.sync.sampler import calibrate, symbols

_FEWEST_PILOTS = 1 / 40
"""With a smaller share, following the channel forward gives better first decisions than the pilots do."""
_FIRST_PATH = 0.02
"""Delays are counted from the first path with at least this share of the strongest one's power."""


def decode(found: Found, true_paths: Paths | None) -> ReceivedFrame | LostFrame:
    head, format, raw, settings = found.head, found.format, found.raw, found.settings.detector
    waveform, lead, track, given = format.waveform, 2 * reach(format.training), head.track, None
    whole = raw[round(head.sync.start) :][: format.samples]
    _, dc, image = calibrate(whole, format.oversample, circular=waveform.modulation != "bpsk")
    sync, known = head.sync._replace(dc=dc, image=image), known_signal(head.header, format, lead)
    if true_paths is not None:
        grid = Grid.covering(*estimated_span(lead, format.postamble_start), SPACING)
        given = given_channel(true_paths, format.oversample, grid, lead)
        sync, track = align(given, known, raw, sync, format, track.status["noise"][0])
    frame = SyncedFrame(head.header, format, lead, symbols(raw, sync, format.oversample, format.length, lead))

    sent = SoftFrame(known, waveform, pilots(format).prior, frame.block_starts())
    if format.pilots < _FEWEST_PILOTS * waveform.block_length:
        first_decisions(frame, track, given, sent, settings.shortcuts)
    estimator = Estimator(frame, track, given)
    estimator.start(sent)
    outcome = take_turns(estimator, sent, settings)
    evidence = outcome.chosen.evidence
    labels = decide(evidence, sent.prior, waveform.constellation)

    paths = fit_paths(estimator.channel, min(estimator.floor, 1.0), lead)
    shared = paths if given is None else fit_paths(estimator.smoother.fitted, 0.1 / 0.002, lead)
    power, shared_power = abs(paths.gain) ** 2, abs(shared.gain) ** 2
    first = float(paths.delay[(power >= _FIRST_PATH * power.max()).argmax()]) if len(paths) else 0.0
    gain = paths.gain * np.exp(2j * np.pi * sync.carrier * paths.delay) / sync.gain
    snr = estimator.power.mean() / (estimator.noise.mean() + estimator.spill)
    return ReceivedFrame(
        head.number,
        head.config,
        head.base + round(sync.start + first * sync.step),
        format,
        labels,
        evidence.symbols,
        evidence.iterations,
        snr_db=10 * math.log10(max(snr, 1e-3)),
        carrier_offset=sync.carrier + float(shared_power @ shared.doppler / (shared_power.sum() + 1e-30)),
        clock_offset_ppm=(sync.step / format.oversample - 1) * 1e6,
        paths=Paths(gain, paths.delay - first, paths.doppler + sync.carrier),
        beyond_prefix=estimator.beyond_prefix,
        lost_blocks=lost_blocks(estimator, sent),
        unconverged_blocks=unconverged_blocks(outcome, labels, sent) if settings.kind == "mp" else 0,
        seed_check=head.header.seed_check,
    )
