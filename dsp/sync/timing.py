"""Timing and carrier, from the correlation with known samples."""

import numpy as np

from dsp.arrays import ComplexArray
from dsp.estimate.scan import delay_doppler, highest
from dsp.estimate.training import Trainer
from dsp.frame.layout import PILOT_START
from dsp.kernels.compile import brief_kernel, routine, shared
from dsp.kernels.functions import Signal, first, mean_power, squared
from dsp.kernels.simd import LANES, conj, load, splat, total
from dsp.sync.sampler import Sampler, SyncState, sample

_TRIALS, _TRIAL_STEP = 3, 0.25
"""Timing is tried this many steps to each side, of this many symbols, and a parabola is put through the best three."""


@shared
def fine_timing(
    raw: ComplexArray,
    sync: SyncState,
    sampler: Sampler,
    template: Signal,
    at: int,
    time: int,
    count: int,
    scratch: Signal,
) -> float:
    """How many symbols (under one) later than `sync` says the correlation with template[at:at + count] peaks."""
    best, offset, before, peak, after, previous = -1, 0.0, 0.0, 0.0, 0.0, 0.0
    for trial in range(2 * _TRIALS + 1):
        start = sync.start + (trial - _TRIALS) * _TRIAL_STEP * sync.step
        sample(raw, SyncState(start, *sync[1:]), sampler, time, count, scratch)
        products = splat(0j)
        for t in range(0, count, LANES):
            products += first(load(scratch, t) * conj(load(template, at + t)), count - t)
        # The samples' own power changes with the timing too, and would pull the peak aside.
        height = (squared(total(products)) / (mean_power(scratch, count) + 1e-20)) ** 0.5
        if height > peak:
            best, before, peak = trial, previous, height
        elif trial == best + 1:
            after = height
        previous = height
    if 0 < best < 2 * _TRIALS:
        offset = 0.5 * (after - before) / max(2 * peak - before - after, 1e-20)
    return (best - _TRIALS + offset) * _TRIAL_STEP


@routine
def _moved(sync: SyncState, later: float, faster: float) -> SyncState:
    return SyncState(sync.start + later * sync.step, sync.step, sync.carrier + faster, *sync[3:])


@brief_kernel
def locate(raw: ComplexArray, sync: SyncState, sampler: Sampler, work: Trainer) -> tuple[float, float, float]:
    """The start and carrier of the template's best match near `sync`, and that match's height over noise."""
    length = work.known + 2 * work.lead
    sample(raw, sync, sampler, -work.lead, length, work.signal)
    level, pilot = mean_power(work.signal, length - work.lead // 2), PILOT_START
    delay_doppler(work.scan, work.signal, work.template, work.lead + pilot, work.lead + work.known)
    best = highest(work.scan)
    height = work.scan.power[best] / max(level * (work.known - pilot), 1e-20)
    sync = _moved(sync, float(best - work.scan.reach), np.float64(work.scan.doppler[best]))
    if sampler.oversample > 1:
        later = fine_timing(
            raw, sync, sampler, work.template, work.lead + pilot, pilot, work.known - pilot, work.signal
        )
        sync = _moved(sync, later, 0.0)
    return sync.start, sync.carrier, height
