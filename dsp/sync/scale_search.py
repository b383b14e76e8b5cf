"""The search for the time scale that a frame's paths share, from its pilot.

Each trial resamples the frame's start and correlates it with the pilot, over delay and Doppler. The best one's timing
gives the scale roughly, and its Doppler shift gives it exactly, unless something other than motion moved the carrier.
"""

import math
from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.estimate.training import trainer
from dsp.frame.layout import GUARD, PILOT_START, POSTAMBLE, Training
from dsp.frame.sequences import training_samples
from dsp.kernels.functions import planes
from dsp.settings import ScaleSearch
from dsp.sync.postamble import end_timing
from dsp.sync.sampler import SyncState, sampler
from dsp.sync.timing import locate
from dsp.sync.warp import Warp

TRIAL_DRIFT = 0.7
"""In symbols over the pilot: how far apart the trials are. Halfway between two, its correlation is 3% lower."""
_TIMING_ROUNDS = 2
"""The timing is measured again after its first correction, since each measurement reaches under a symbol."""
_DEVIATIONS, _LEAST_DOUBT = 4.0, 0.3
"""The Doppler shift is believed if the timing is within this many standard errors of it, or this many symbols over the
pilot, which is how far a close path can pull the timing aside."""
_TIMING_ERROR = 1.8
"""The standard error of the drift over the pilot, in symbols, times the root of the correlation's height."""


class Scale(NamedTuple):
    """`carrier` is the strongest path's shift once the frame is resampled by `scale`, in cycles a symbol. It
    `is_from_doppler` if motion explains all of that shift."""

    scale: float
    carrier: float
    is_from_doppler: bool = True


class _Trial(NamedTuple):
    height: float
    scale: float
    raw: ComplexArray
    sync: SyncState


def trial_scales(search: ScaleSearch, training: Training) -> FloatArray:
    each_side = math.ceil(search.reach * training.pilot / TRIAL_DRIFT - 0.5)
    return np.arange(-each_side, each_side + 1) * TRIAL_DRIFT / training.pilot


def _timed_scale(trial: _Trial, training: Training) -> float:
    """The scale by the timing of the pilot's two ends."""
    known, work = training_samples(training.pilot), trainer(training)
    times = PILOT_START, training.header_start - POSTAMBLE
    first, last = (
        end_timing(
            trial.raw, trial.sync, sampler(training.oversample), work, at, planes(known[at - GUARD :][:POSTAMBLE])
        )
        for at in times
    )
    return (1 + trial.scale) / (1 + (last - first) / (times[1] - times[0])) - 1


def find_scale(
    window: ComplexArray,
    count: int,
    start: SyncState,
    training: Training,
    search: ScaleSearch,
    guesses: list[Scale],
    least_height: float,
    shortcuts: bool,
) -> Scale | None:
    """The scale of a frame that begins near `start` in `window`, which holds `count` samples of it at any scale. None
    if the pilot's correlation stays under `least_height` at all of the `guesses`."""

    def tried(scale: float, shift: float) -> _Trial:
        raw = Warp(scale, 1.0).apply(window, count)
        guess = start._replace(start=start.start * (1 + scale), carrier=shift)
        position, carrier, height = locate(raw, guess, sampler(training.oversample), trainer(training, shortcuts))
        return _Trial(height, scale, raw, guess._replace(start=position, carrier=carrier))

    trials = (tried(guess.scale, guess.carrier) for guess in guesses)
    best = max(trials, key=lambda trial: trial.height)
    if not best.height > least_height:
        return None
    for _ in range(_TIMING_ROUNDS):
        timed, shift = _timed_scale(best, training), best.sync.carrier * (1 + best.scale)
        doubt = max(_DEVIATIONS * _TIMING_ERROR / math.sqrt(best.height), _LEAST_DOUBT) / training.pilot
        if abs(shift / search.carrier - timed) < doubt:
            return Scale(shift / search.carrier, shift / (1 + shift / search.carrier))
        best = tried(timed, shift / (1 + timed))
    return Scale(best.scale, best.sync.carrier, False)
