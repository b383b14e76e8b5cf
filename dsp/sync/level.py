"""Changes in a radio's gain, as a gain control makes. Left in, they would pass for very fast fading."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp.arrays import FloatArray, IntArray
from dsp.estimate.model import FrameChannel
from dsp.kernels.functions import Signal

_RUN, _RUNS = 32, 7
"""The level is the median power of this many runs of this many samples. A median keeps a step sharp."""
_DEEPEST = 1e-4
"""No stretch is raised by more than 40 dB: what is that faint is silence."""
_SIDE, _GROUP = 512, 128
"""A step is judged from this many samples on each side, whose groups of this many must be alike in power."""
_SURE = 35.0
"""The log-likelihood ratio that a step must have, which one of about 2.5 dB does."""
_UNEVEN = 18.0
"""The χ² of the groups above which a change is put down to fading. Steady samples give about 6, and more if
coloured."""
_RAMP, _RAMP_OFFSETS, _SUDDEN = 256, np.arange(-96, 97, 32), 7.0
"""A step must also be likelier, by this log-likelihood ratio, than a ramp of this length at any of these offsets. One
of 6 dB gives about 20."""


def _run_powers(signal: Signal, start: int, length: int) -> FloatArray:
    runs = signal[:, start : start + length // _RUN * _RUN].reshape(2, -1, _RUN)
    return np.einsum("prt,prt->r", runs, runs) / _RUN


def _evidence(before: FloatArray, after: FloatArray, count: IntArray, other: IntArray) -> FloatArray:
    """The log-likelihood ratio that `count` Gaussian samples of the energy `before` differ in power from the
    `other`s."""
    whole = (count + other) * np.log((before + after) / (count + other) + 1e-30)
    return whole - count * np.log(before / count + 1e-30) - other * np.log(after / other + 1e-30)


def _step_near(signal: Signal, at: int, start: int, end: int) -> tuple[int, float] | None:
    """Where the amplitude steps, and by what factor, if it does so at once between steady levels."""
    first = max(at - _SIDE, start)
    power = np.square(signal[:, first : min(at + _SIDE, end)], dtype=float).sum(axis=0)
    running, splits = power.cumsum(), np.arange(at - first - _RUN, at - first + _RUN)
    before = running[splits - 1]
    split = int(splits[_evidence(before, running[-1] - before, splits, len(power) - splits).argmax()])
    sides, unevenness = (power[:split], power[split:]), 0.0
    for side in sides:
        groups = np.array([group.mean() for group in np.array_split(side, max(len(side) // _GROUP, 1))])
        unevenness += len(side) * np.var(groups / (side.mean() + 1e-30))
    earlier, later, time = sides[0].mean() + 1e-30, sides[1].mean() + 1e-30, np.arange(len(power)) - split + 0.5
    if not (unevenness < _UNEVEN and _DEEPEST < later / earlier < 1 / _DEEPEST):
        return None
    ramps = earlier + (later - earlier) * np.clip(0.5 + (time - _RAMP_OFFSETS[:, None]) / _RAMP, 0, 1)
    step = np.where(time > 0, later, earlier)
    suddenness = (power / ramps + np.log(ramps)).sum(axis=1).min() - (power / step + np.log(step)).sum()
    return (first + split, (later / earlier) ** 0.5) if suddenness > _SUDDEN else None


def undo_steps(signal: Signal, start: int, length: int) -> list[int]:
    """Scale these samples, in place, to the level that they start at. Returns where it stepped."""
    running, side = _run_powers(signal, start, length).cumsum(dtype=float), _SIDE // _RUN
    splits = np.arange(_GROUP // _RUN, len(running) - _GROUP // _RUN)
    first, last = np.maximum(splits - side, 0), np.minimum(splits + side, len(running) - 1)
    before, after = running[splits] - running[first], running[last] - running[splits]
    evidence, changes = _RUN * _evidence(before, after, splits - first, last - splits), []
    while evidence[best := int(evidence.argmax())] > _SURE:
        evidence[max(best - side, 0) : best + side] = 0
        changes.append(_step_near(signal, start + (splits[best] + 1) * _RUN, start, start + length))
        if changes == [None]:  # the greatest change is gradual, and looking at all the others takes time
            return []
    steps = [step for step in changes if step]
    if 2 * len(steps) <= len(changes):  # the channel fades, and now and then a fade looks sudden
        return []
    for at, gain in steps:
        signal[:, at:] /= np.float32(gain)
    return [at for at, _ in steps]


def levelled(signal: Signal, start: int, length: int, given: FrameChannel | None) -> Signal:
    """A copy in which these samples have about unit power everywhere, or that of a `given` channel."""
    power = _run_powers(signal, start, length)
    if given is not None:
        times = start + _RUN * (np.arange(len(power)) + 0.5)
        power /= np.interp(times, given.grid.knot_times, given.power()[1][: given.grid.knots]) + _DEEPEST
    level = np.median(sliding_window_view(np.pad(power, _RUNS // 2, "edge"), _RUNS), axis=1)
    gain = (level + _DEEPEST * np.median(level) + 1e-30).repeat(_RUN) ** -0.5
    return signal * np.pad(gain, (start, signal.shape[1] - start - len(gain)), "edge").astype(np.float32)
