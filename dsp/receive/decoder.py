"""The reception of one whole frame, stage by stage. It depends on no other frame, so any thread may do it.

The functions here are generators, which yield between stages so that `decode` can take several frames through each in
turn. A stage's Python code is then still in the processor's caches, which saves up to a quarter of a frame's time.
"""

import cmath

import numpy as np

from dsp.arrays import ComplexArray
from dsp.estimate.dense.estimator import DenseEstimator, joined
from dsp.estimate.known import before_detection
from dsp.estimate.plugin import PluginEstimator
from dsp.estimate.tracker.track import Track, recycle
from dsp.frame.synced import SyncedFrame
from dsp.paths import Paths
from dsp.receive.attempts import Staged, read_with_wiener
from dsp.receive.plain_turns import plain_turns
from dsp.receive.readings import Reading, WholeReading
from dsp.receive.report import channel_report
from dsp.receive.results import LostFrame, ReceivedFrame
from dsp.receive.turbo import turbo_decode
from dsp.registry import ESTIMATORS
from dsp.settings import ReceiverSettings
from dsp.sync.frame import synchronise
from dsp.sync.head import Found
from dsp.sync.sampler import SyncState, at_symbol_rate

Outcome = ReceivedFrame | LostFrame


def _read_with_plugin(frame: SyncedFrame, start: Track, settings: ReceiverSettings) -> Reading:
    estimator = PluginEstimator(frame, before_detection(frame), float(start.status["noise"][0]), settings.estimator)
    return WholeReading(estimator, *plain_turns(estimator, frame.pilots.prior, settings.detector))


def _read_with_dense(frame: SyncedFrame, found: Found, sync: SyncState) -> Reading:
    """The estimator follows the level itself, so it takes the samples afresh, with their steps left in."""
    format, length = frame.format, frame.format.length + 2 * frame.lead

    def sampled(late: float) -> ComplexArray:
        moved = sync._replace(start=sync.start + late * sync.step)
        signal = at_symbol_rate(found.raw, moved, format.oversample, format.length, frame.lead)
        return joined(signal, length) * cmath.exp(-2j * cmath.pi * sync.carrier * late)

    estimator = DenseEstimator(
        frame, before_detection(frame), sampled(0), sampled(0.5) if format.oversample > 1 else None
    )
    return WholeReading(estimator, *plain_turns(estimator, frame.pilots.prior, found.settings.detector))


def _receive(found: Found, true_paths: Paths | None, keep_blocks: bool) -> Staged[Outcome]:
    head, format, settings = found.head, found.format, found.settings.detector
    frame, sync, start, given = synchronise(found, true_paths)
    yield
    if found.settings.is_dense:
        reading = _read_with_dense(frame, found, sync)
    elif given is not None or ESTIMATORS[found.settings.estimator.kind].is_built_in:
        if format.windows[1:]:
            found.raw = found.raw[:0].copy()  # a tenth of a long frame's memory
        reading = yield from read_with_wiener(frame, start, given, settings)
    else:
        reading = _read_with_plugin(frame, start, found.settings)
    decoded = turbo_decode(reading, format, settings) if format.codewords else None
    lost, unconverged = (
        (0, 0) if decoded and decoded.crc_ok.all() else (reading.verdict.lost_blocks, reading.unconverged)
    )
    if found.may_have_slipped and lost:
        return LostFrame(head.number, head.config, head.index(0), "cut")
    yield
    evidence, estimator = reading.evidence, reading.knowledge()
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
        labels=reading.labels,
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
        lost_blocks=lost,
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
