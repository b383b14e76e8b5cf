"""The postamble put to use: whether a frame's end is in place, and how far the clock has drifted by then."""

import math

from dsp.arrays import ComplexArray
from dsp.estimate.scan import add_delay_profile, highest
from dsp.estimate.tracker.track import Track
from dsp.estimate.training import Trainer
from dsp.frame.layout import POSTAMBLE
from dsp.kernels.compile import brief_kernel
from dsp.kernels.functions import Signal
from dsp.kernels.simd import LANES, store
from dsp.sync.sampler import Sampler, SyncState, sample
from dsp.sync.timing import fine_timing

_FAINTEST = 0.003
"""A path of less power adds more noise than signal to the postamble's correlation."""


@brief_kernel
def check_end(
    raw: ComplexArray,
    sync: SyncState,
    sampler: Sampler,
    work: Trainer,
    track: Track,
    time: int,
    postamble: ComplexArray,
) -> tuple[float, float, int, int]:
    """Look for the postamble, due at `time`, along the track's paths, moved together by each whole delay.

    Returns the correlation over that of noise where it is due and where it is highest, that highest one's delay, and
    the number of paths summed, which is the mean that noise would give.
    """
    status, reach, heights = track.status[0], work.scan.reach, work.scan.power
    length = POSTAMBLE + 2 * work.lead
    sample(raw, sync, sampler, time - work.lead, length, work.signal)
    for column in range(0, 2 * reach, LANES):
        store(heights, column, 0.0)
    summed = 0
    for cluster in range(status.clusters):
        delay = track.delay[cluster]
        if track.clusters[cluster].strength > max(_FAINTEST, status.noise / POSTAMBLE) and abs(delay) <= reach:
            doppler = track.clusters[cluster].doppler / (2 * math.pi * status.unit)
            add_delay_profile(work.scan, work.signal, work.lead + delay, postamble, doppler)
            summed += 1
    energy = 1e-20
    for t in range(work.lead, work.lead + POSTAMBLE):
        energy += work.signal[0, t] ** 2 + work.signal[1, t] ** 2
    best = highest(work.scan)
    return heights[reach] / energy, heights[best] / energy, best - reach, summed


@brief_kernel
def end_timing(
    raw: ComplexArray, sync: SyncState, sampler: Sampler, work: Trainer, time: int, template: Signal
) -> float:
    """How many symbols (under one) after `time` the postamble, as in `template`, arrives."""
    return fine_timing(raw, sync, sampler, template, 0, time, POSTAMBLE, work.signal)
