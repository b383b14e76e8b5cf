"""Acquisition's extra steps on a link that motion stretches. docs/underwater.md has the model."""

import math
from dataclasses import replace

from dsp.arrays import ComplexArray
from dsp.estimate.training import SOUGHT, reach, train, trainer
from dsp.frame.layout import FrameFormat, Training
from dsp.settings import ScaleSearch
from dsp.sync.acceleration import with_acceleration
from dsp.sync.clock import with_step
from dsp.sync.head import Head
from dsp.sync.sampler import at_symbol_rate
from dsp.sync.scale_search import TRIAL_DRIFT, Scale, trial_scales
from dsp.sync.warp import Warp

_UNSEEN_TRIALS = 2
"""A scale that is wrong by this many trials' spacing can still pass for right over the pilot."""


def scale_guesses(
    search: ScaleSearch, training: Training, carriers: tuple[float, ...], last: Head | None
) -> list[Scale]:
    """What the `last` frame ended with. With no such frame: every trial, and no motion at each of `carriers`."""
    if last and last.warp:
        faster = last.warp.last_shift
        scale = (1 + last.warp.scale) * training.oversample / last.sync.step - 1 + faster / last.warp.carrier
        return [Scale(scale, last.sync.carrier + faster * last.sync.step)]
    moving = [Scale(scale, scale * search.carrier) for scale in trial_scales(search, training).tolist() if scale]
    return moving + [Scale(0.0, carrier) for carrier in carriers]


def on_strongest_path(head: Head, warp: Warp) -> Head:
    """With the symbols' spacing set by the strongest path's Doppler shift, so that this path stays on its tap."""
    shifts, strongest = head.doppler_shifts()
    scale = (head.sync.carrier + shifts[strongest]) * (1 + warp.scale) / (warp.carrier * head.training.oversample)
    step, middle = head.training.oversample * (1 + warp.scale) / (1 + scale), head.training.pilot_middle
    return replace(head, sync=with_step(head.sync, middle, step), is_scaled_by_doppler=True)


def most_drift(head: Head, warp: Warp, format: FrameFormat) -> int:
    """In symbols: how far from its place a path may bring the frame's end."""
    shifts, strongest = head.doppler_shifts()
    apart = abs(shifts - shifts[strongest]).max() / (warp.carrier * format.oversample)
    unseen = _UNSEEN_TRIALS * TRIAL_DRIFT / head.training.pilot
    return min(math.ceil((apart + unseen) * format.length), reach(head.training))


def accelerated(head: Head, warp: Warp, format: FrameFormat, raw: ComplexArray) -> Warp | None:
    """`warp` with the change in speed that `raw`, which has been through it, still shows."""
    lead = trainer(head.training).lead
    signal = at_symbol_rate(raw, head.sync, format.oversample, format.length, lead)
    return with_acceleration(warp, signal, lead, format, head.sync, head.track)


def retrained(head: Head, warp: Warp, raw: ComplexArray, shortcuts: bool) -> Head:
    """For a `raw` that has been through a new `warp`."""
    work = trainer(head.training, shortcuts)
    signal = at_symbol_rate(raw, head.sync, head.training.oversample, work.known, work.lead)
    shift = train(signal, work, head.track, SOUGHT)
    return replace(head, warp=warp, sync=head.sync._replace(carrier=head.sync.carrier + shift))
