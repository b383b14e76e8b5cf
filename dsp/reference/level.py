"""Sudden steps in a signal's level, found by likelihood ratios on the power of Gaussian samples."""

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.sync.level import DEEPEST, GROUP, RAMP, RAMP_OFFSETS, RUN, SIDE, SUDDEN, SURE, UNEVEN


def _evidence(before: FloatArray, after: FloatArray, count: IntArray, other: IntArray) -> FloatArray:
    """The log-likelihood ratio that `count` Gaussian samples of the energy `before` differ in power from the
    `other`s."""
    whole = (count + other) * np.log((before + after) / (count + other) + 1e-30)
    return whole - count * np.log(before / count + 1e-30) - other * np.log(after / other + 1e-30)


def _step_near(signal: ComplexArray, at: int, start: int, end: int) -> tuple[int, float] | None:
    """Where the amplitude steps, and by what factor, if it does so at once between steady levels."""
    first = max(at - SIDE, start)
    power = abs(signal[first : min(at + SIDE, end)]) ** 2
    running, splits = power.cumsum(), np.arange(at - first - RUN, at - first + RUN)
    before = running[splits - 1]
    split = int(splits[_evidence(before, running[-1] - before, splits, len(power) - splits).argmax()])
    sides, unevenness = (power[:split], power[split:]), 0.0
    for side in sides:
        groups = np.array([group.mean() for group in np.array_split(side, max(len(side) // GROUP, 1))])
        unevenness += len(side) * np.var(groups / (side.mean() + 1e-30))
    earlier, later, time = sides[0].mean() + 1e-30, sides[1].mean() + 1e-30, np.arange(len(power)) - split + 0.5
    if not (unevenness < UNEVEN and DEEPEST < later / earlier < 1 / DEEPEST):
        return None
    ramps = earlier + (later - earlier) * np.clip(0.5 + (time - np.array(RAMP_OFFSETS)[:, None]) / RAMP, 0, 1)
    step = np.where(time > 0, later, earlier)
    suddenness = (power / ramps + np.log(ramps)).sum(axis=1).min() - (power / step + np.log(step)).sum()
    return (first + split, (later / earlier) ** 0.5) if suddenness > SUDDEN else None


def find_steps(signal: ComplexArray, start: int, length: int) -> list[tuple[int, float]]:
    """Where the amplitude of these samples steps, and by what factor, the plainest step first."""
    runs = signal[start : start + length // RUN * RUN].reshape(-1, RUN)
    running, side = np.mean(abs(runs) ** 2, axis=1).cumsum(), SIDE // RUN
    splits = np.arange(GROUP // RUN, len(running) - GROUP // RUN)
    first, last = np.maximum(splits - side, 0), np.minimum(splits + side, len(running) - 1)
    before, after = running[splits] - running[first], running[last] - running[splits]
    evidence, changes = RUN * _evidence(before, after, splits - first, last - splits), []
    while evidence[best := int(evidence.argmax())] > SURE:
        evidence[max(best - side, 0) : best + side] = 0
        changes.append(_step_near(signal, start + (splits[best] + 1) * RUN, start, start + length))
        if changes == [None]:  # the greatest change is gradual, and looking at all the others takes time
            return []
    steps = [step for step in changes if step]
    return steps if 2 * len(steps) > len(changes) else []
