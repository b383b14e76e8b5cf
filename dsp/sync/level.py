"""Changes in a radio's gain, as a gain control makes. Left in, they would pass for very fast fading."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp.arrays import FloatArray
from dsp.estimate.model import FrameChannel
from dsp.kernels.compile import brief_kernel, routine
from dsp.kernels.functions import Signal, element, first_real, log, squared, stretch_power
from dsp.kernels.simd import LANES, lane_numbers, load, maximum, minimum, power, splat, total

RUN, _RUNS = 32, 7
"""The level is the median power of this many runs of this many samples. A median keeps a step sharp."""
DEEPEST = 1e-4
"""No stretch is raised by more than 40 dB: what is that faint is silence."""
SIDE, GROUP = 512, 128
"""A step is judged from this many samples on each side, whose groups of this many must be alike in power."""
SURE = 35.0
"""The log-likelihood ratio that a step must have, which one of about 2.5 dB does."""
_LEVEL = 1.5
"""Powers that differ by less than this factor cannot reach that, so their logarithms are spared."""
UNEVEN = 18.0
"""The χ² of the groups above which a change is put down to fading. Steady samples give about 6, and more if
coloured."""
RAMP, RAMP_OFFSETS, SUDDEN = 256, tuple(range(-96, 97, 32)), 7.0
"""A step must also be likelier, by this log-likelihood ratio, than a ramp of this length at any of these offsets. One
of 6 dB gives about 20."""


@routine
def _running_energy(signal: Signal, start: int, runs: int, out: FloatArray) -> None:
    energy = 0.0
    for run in range(runs):
        energy += stretch_power(signal, start + run * RUN, RUN)
        out[run] = energy


@routine
def _evidence(before: float, after: float, count: int, other: int) -> float:
    """The log-likelihood ratio that `count` Gaussian samples of the energy `before` differ in power from the
    `other`s."""
    mean = (before + after) / (count + other) + 1e-30
    return count * math.log(mean / (before / count + 1e-30)) + other * math.log(mean / (after / other + 1e-30))


@routine
def _unevenness(signal: Signal, start: int, length: int) -> float:
    """The χ² of the powers of groups of samples."""
    groups, sums, squares, at = max(length // GROUP, 1), 0.0, 0.0, start
    for group in range(groups):
        size = length // groups + (group < length % groups)
        own = stretch_power(signal, at, size)
        sums, squares, at = sums + own, squares + own * own, at + size
    return length * (squares / groups - (sums / groups) ** 2) / (stretch_power(signal, start, length) + 1e-30) ** 2


@routine
def _misfit(signal: Signal, span: tuple[int, int], middle: float, width: float, earlier: float, later: float) -> float:
    """Minus the log-likelihood of a power that goes from `earlier` to `later` over `width` samples about `middle`."""
    sums = splat(0.0)
    for t in range(span[0], span[1], LANES):
        share = minimum(maximum((lane_numbers() + (t + 0.5 - middle)) * (1 / width) + 0.5, 0.0), 1.0)
        level = (1 - share) * earlier + share * later
        sums += first_real(power(load(signal, t)) / level + log(level), span[1] - t)
    return total(sums)


@routine
def _step_near(signal: Signal, at: int, start: int, end: int) -> tuple[int, float]:
    """Where the amplitude steps, and by what factor, if it does so at once between steady levels. Otherwise by 0."""
    first, last = max(at - SIDE, start), min(at + SIDE, end)
    whole = stretch_power(signal, first, last - first) * (last - first)
    before, best, split = stretch_power(signal, first, at - RUN - first) * (at - RUN - first), -math.inf, at
    for trial in range(at - RUN, at + RUN):
        evidence = _evidence(before, max(whole - before, 0.0), trial - first, last - trial)
        if evidence > best:
            best, split = evidence, trial
        before += squared(element(signal, trial))
    earlier = stretch_power(signal, first, split - first) + 1e-30
    later = stretch_power(signal, split, last - split) + 1e-30
    unevenness = _unevenness(signal, first, split - first) + _unevenness(signal, split, last - split)
    if not (unevenness < UNEVEN and DEEPEST < later / earlier < 1 / DEEPEST):
        return split, 0.0
    ramp = math.inf
    for offset in RAMP_OFFSETS:
        ramp = min(ramp, _misfit(signal, (first, last), float(split + offset), float(RAMP), earlier, later))
    is_sudden = ramp - _misfit(signal, (first, last), float(split), 1.0, earlier, later) > SUDDEN
    return split, math.sqrt(later / earlier) if is_sudden else 0.0


@brief_kernel
def _find_steps(signal: Signal, start: int, length: int, work: FloatArray) -> int:
    """Returns the number of steps, whose places and factors are in the last two rows of `work`."""
    running, evidence, places, factors = work[0], work[1], work[2], work[3]
    runs, side, changes, steps = length // RUN, SIDE // RUN, 0, 0
    _running_energy(signal, start, runs, running)
    evidence[:] = 0
    for run in range(GROUP // RUN, runs - GROUP // RUN):
        first, last = max(run - side, 0), min(run + side, runs - 1)
        before, after = running[run] - running[first], running[last] - running[run]
        if max(before * (last - run), after * (run - first)) > _LEVEL * min(
            before * (last - run), after * (run - first)
        ):
            evidence[run] = RUN * _evidence(before, after, run - first, last - run)
    while True:
        best = 0
        for run in range(runs):
            best = run if evidence[run] > evidence[best] else best
        if not evidence[best] > SURE:
            return steps if 2 * steps > changes else 0  # in a channel that fades, now and then a fade looks sudden
        evidence[max(best - side, 0) : best + side] = 0
        places[steps], factors[steps] = _step_near(signal, start + (best + 1) * RUN, start, start + length)
        changes, steps = changes + 1, steps + (factors[steps] > 0)
        if not steps:  # the greatest change is gradual, and looking at all the others takes time
            return 0


def find_steps(signal: Signal, start: int, length: int) -> list[tuple[int, float]]:
    """Where the amplitude of these samples steps, and by what factor, the plainest step first."""
    work = np.empty((4, length // RUN))
    return [(int(work[2, step]), work[3, step]) for step in range(_find_steps(signal, start, length, work))]


def undo_steps(signal: Signal, start: int, length: int) -> list[int]:
    """Scale these samples, in place, to the level that they start at. Returns where it stepped."""
    steps = find_steps(signal, start, length)
    for at, gain in steps:
        signal[:, at:] /= np.float32(gain)
    return [at for at, _ in steps]


def levelled(signal: Signal, start: int, length: int, given: FrameChannel | None) -> Signal:
    """A copy in which these samples have about unit power everywhere, or that of a `given` channel."""
    runs = signal[:, start : start + length // RUN * RUN].reshape(2, -1, RUN)
    powers = np.einsum("prt,prt->r", runs, runs) / RUN
    if given is not None:
        times = start + RUN * (np.arange(len(powers)) + 0.5)
        powers /= np.interp(times, given.grid.knot_times, given.power()[1][: given.grid.knots]) + DEEPEST
    level = np.median(sliding_window_view(np.pad(powers, _RUNS // 2, "edge"), _RUNS), axis=1)
    gain = (level + DEEPEST * np.median(level) + 1e-30).repeat(RUN) ** -0.5
    return signal * np.pad(gain, (start, signal.shape[1] - start - len(gain)), "edge").astype(np.float32)
