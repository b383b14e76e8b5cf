"""The reception of one whole frame, stage by stage. It depends on no other frame, so any thread may do it.

The functions here are generators, which yield between stages so that `decode` can take several frames through each in
turn. A stage's Python code is then still in the processor's caches, which saves up to a quarter of a frame's time.
"""

import cmath
from collections import deque
from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from dsp.arrays import ComplexArray
from dsp.estimate.dense.estimator import DenseEstimator, joined
from dsp.estimate.estimator import Estimator
from dsp.estimate.known import known_signal
from dsp.estimate.model import FrameChannel
from dsp.estimate.plugin import PluginEstimator
from dsp.estimate.soft import SoftFrame
from dsp.estimate.tracker.forward import first_decisions
from dsp.estimate.tracker.track import Track, recycle
from dsp.estimate.training import GIVEN, SLOW, SOUGHT
from dsp.estimate.wiener_estimator import WienerEstimator
from dsp.frame.pilots import pilots
from dsp.frame.synced import SyncedFrame
from dsp.paths import Paths
from dsp.receive.decisions import Decisions
from dsp.receive.plain_turns import plain_turns
from dsp.receive.report import channel_report
from dsp.receive.results import LostFrame, ReceivedFrame
from dsp.receive.turbo import turbo_decode
from dsp.receive.turns import Turns
from dsp.receive.verdict import Verdict, judge_channel, unconverged_blocks
from dsp.registry import ESTIMATORS
from dsp.settings import DetectorSettings, ReceiverSettings
from dsp.sync.frame import retrained, synchronise
from dsp.sync.head import Found
from dsp.sync.level import levelled
from dsp.sync.sampler import SyncState, at_symbol_rate

Result = TypeVar("Result")
Staged = Generator[None, None, Result]
Outcome = ReceivedFrame | LostFrame

_FEWEST_PILOTS = 1 / 40
"""With a smaller share, following the channel forward gives better first decisions than the pilots do."""


class _Reading(NamedTuple):
    estimator: Estimator
    chosen: Decisions
    guide: Decisions
    verdict: Verdict


def _known(frame: SyncedFrame) -> SoftFrame:
    known = known_signal(frame.header, frame.format, frame.lead)
    return SoftFrame.before_detection(known, frame.signal, frame.block_starts())


def _read(
    frame: SyncedFrame, soft: SoftFrame, start: Track, given: FrameChannel | None, settings: DetectorSettings
) -> Staged[_Reading]:
    estimator = WienerEstimator(frame, soft, start, given)
    yield
    turns = Turns(estimator, pilots(frame.format).prior, settings)
    yield from turns.run()
    return _Reading(estimator, turns.chosen, turns.guide, judge_channel(estimator))


def _read_again(
    frame: SyncedFrame, first: _Reading | None, given: FrameChannel | None, settings: DetectorSettings
) -> Staged[_Reading]:
    """A forward pass is thrown by what it takes for fast fading: a step in gain, or a few doubtful blocks. So a frame
    that it lost, or gave no `first` reading of, is followed again at an even level, and then with fast fading ruled
    out. Passes that run away are seen through only if no other will do."""
    source, even = SOUGHT if given is None else GIVEN, levelled(frame.signal, frame.lead, frame.format.length, given)
    attempts = deque([(even, source, True), *[(frame.signal, SLOW, True)] * (given is None)])
    attempts += [(frame.signal, source, False)] * (first is None)
    readings = [first] if first else []
    while attempts:
        signal, source, may_stop = attempts.popleft()
        soft, (turned, start, _) = _known(frame), retrained(replace(frame, signal=signal), given, source)
        if not first_decisions(turned, start, given, soft, pilots(frame.format).prior, False, may_stop=may_stop):
            attempts.append((signal, source, False))
            continue
        soft.received[...] = frame.signal
        readings.append((yield from _read(frame, soft, start, given, settings)))
        readings = [min(readings, key=lambda reading: reading.verdict)]
        if not readings[0].verdict.lost_blocks:
            break
    return readings[0]


def _read_with_wiener(
    frame: SyncedFrame, start: Track, given: FrameChannel | None, settings: DetectorSettings
) -> Staged[_Reading]:
    format, soft, reading = frame.format, _known(frame), None
    if format.pilots >= _FEWEST_PILOTS * format.waveform.block_length:
        return (yield from _read(frame, soft, start, given, settings))
    if first_decisions(frame, start, given, soft, pilots(format).prior, settings.shortcuts, may_stop=True):
        yield
        reading = yield from _read(frame, soft, start, given, settings)
        if not reading.verdict.lost_blocks:
            return reading
    return (yield from _read_again(frame, reading, given, settings))


def _read_with_plugin(frame: SyncedFrame, start: Track, settings: ReceiverSettings) -> _Reading:
    estimator = PluginEstimator(frame, _known(frame), float(start.status["noise"][0]), settings.estimator)
    decisions = plain_turns(estimator, pilots(frame.format).prior, settings.detector)
    return _Reading(estimator, *decisions, judge_channel(estimator))


def _read_with_dense(frame: SyncedFrame, found: Found, sync: SyncState) -> _Reading:
    """The estimator follows the level itself, so it takes the samples afresh, with their steps left in."""
    format, length = frame.format, frame.format.length + 2 * frame.lead

    def sampled(late: float) -> ComplexArray:
        moved = sync._replace(start=sync.start + late * sync.step)
        signal = at_symbol_rate(found.raw, moved, format.oversample, format.length, frame.lead)
        return joined(signal, length) * cmath.exp(-2j * cmath.pi * sync.carrier * late)

    estimator = DenseEstimator(frame, _known(frame), sampled(0), sampled(0.5) if format.oversample > 1 else None)
    decisions = plain_turns(estimator, pilots(format).prior, found.settings.detector)
    return _Reading(estimator, *decisions, judge_channel(estimator))


def _receive(found: Found, true_paths: Paths | None, keep_blocks: bool) -> Staged[Outcome]:
    head, format, settings = found.head, found.format, found.settings.detector
    frame, sync, start, given = synchronise(found, true_paths)
    yield
    if found.settings.is_dense:
        estimator, chosen, guide, verdict = _read_with_dense(frame, found, sync)
    elif given is not None or ESTIMATORS[found.settings.estimator.kind].is_built_in:
        estimator, chosen, guide, verdict = yield from _read_with_wiener(frame, start, given, settings)
    else:
        estimator, chosen, guide, verdict = _read_with_plugin(frame, start, found.settings)
    evidence, labels = chosen.evidence, chosen.labels
    unconverged = unconverged_blocks(guide, labels, estimator) if settings.kind == "mp" else 0
    decoded = turbo_decode(evidence, estimator, settings) if format.codewords else None
    if decoded and decoded.crc_ok.all():
        verdict, unconverged = Verdict(False, 0), 0
    elif decoded and decoded.passes > 1:
        verdict = judge_channel(estimator)
    if found.may_have_slipped and verdict.lost_blocks:
        return LostFrame(head.number, head.config, head.index(0), "cut")
    yield
    carrier = sync.carrier + head.mean_shift(format) if head.warp else sync.carrier
    report, taps = channel_report(estimator, sync._replace(carrier=carrier)), None
    if isinstance(estimator, DenseEstimator):
        taps = estimator.every_tap(carrier, 1 / sync.gain, report.first_delay)
    stretch, first_sample = head.stretch(format, sync), head.place(report.first_delay, sync)
    return ReceivedFrame(
        number=head.number,
        config=head.config,
        start=head.base + round(first_sample),
        start_fraction=first_sample - round(first_sample) if format.oversample > 1 else 0.0,
        format=format,
        labels=labels,
        symbols=evidence.symbols,
        variances=evidence.variances,
        iterations=evidence.iterations,
        snr_db=report.snr_db,
        carrier_offset=report.carrier_offset / stretch if head.warp else report.carrier_offset,
        clock_offset_ppm=(stretch - 1) * 1e6,
        time_scale=1 / stretch - 1 if head.warp else 0.0,
        paths=report.paths,
        taps=taps,
        beyond_prefix=estimator.beyond_prefix,
        lost_blocks=verdict.lost_blocks,
        unconverged_blocks=unconverged,
        seed_check=head.header.seed_check,
        decoded=decoded,
        blocks=estimator.frame.blocks(estimator.starts) if keep_blocks else None,
        channel=estimator.block_channel(np.arange(format.data_blocks)) if keep_blocks else None,
    )


Job = tuple[Found, Paths | None] | LostFrame
"""A frame with its true paths, if they are injected, or one that there is nothing to do for."""


def samples_in(jobs: list[Job]) -> int:
    return sum(job[0].format.samples for job in jobs if isinstance(job, tuple))


def release(jobs: list[Job]) -> None:
    """Let later frames have the memory of these, which are done with."""
    for job in jobs:
        if isinstance(job, tuple):
            recycle(job[0].head.track)


def decode(jobs: list[Job], keep_blocks: bool = False) -> list[Outcome]:
    done: dict[int, Outcome] = {index: job for index, job in enumerate(jobs) if isinstance(job, LostFrame)}
    running = {index: _receive(*job, keep_blocks) for index, job in enumerate(jobs) if isinstance(job, tuple)}
    while running:
        for index, stages in list(running.items()):
            try:
                next(stages)
            except StopIteration as end:
                done[index] = end.value
                del running[index]
    release(jobs)
    return [done[index] for index in range(len(jobs))]
