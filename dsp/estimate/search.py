"""The delays at which the residual still resembles what was sent: where paths may be missing."""

import math

import numpy as np

from dsp.arrays import FloatArray, IntArray
from dsp.kernels.compile import fixed_kernel
from dsp.kernels.fft import FORWARD, INVERSE, Plan, fft, plan
from dsp.kernels.functions import Signal, mean_power, row, zeros
from dsp.kernels.simd import LANES, conj, fma, load, power, store
from dsp.kernels.struct import Struct
from dsp.kernels.workspace import per_thread

SHORTEST = 256
"""Correlations are coherent over this many samples, which fading up to about 0.002 cycles a sample hardly lowers, or
over four times the span of delays if that is more."""
DEVIATIONS = 2.7
"""Noise passes at about one delay in a hundred. That costs only time: the smoother has the last word."""


class _Workspace(Struct):
    plan: Plan
    signals: Signal


@per_thread
def _workspace(length: int) -> _Workspace:
    return _Workspace(plan(length), zeros(4, 2, length))


@fixed_kernel
def _profile(
    residual: Signal, sent: Signal, start: int, end: int, earliest: int, work: _Workspace, out: FloatArray
) -> int:
    """Sum the squared cyclic correlations of stretches, each scaled to a mean of 1. Returns their number."""
    length, count = work.plan.length, 0
    piece, heard, known, product = work.signals[0], work.signals[1], work.signals[2], work.signals[3]
    for at in range(start, end - length + 1, length):
        for t in range(0, length, LANES):
            store(piece, t, load(residual, at + t))
            store(product, t, load(sent, at - earliest + t))
        fft(work.plan, piece, heard, FORWARD)
        fft(work.plan, product, known, FORWARD)
        for t in range(0, length, LANES):
            store(product, t, load(heard, t) * conj(load(known, t)))
        fft(work.plan, product, piece, INVERSE)
        level = mean_power(piece, length)
        if level > 1e-20:
            count += 1
            for t in range(0, length, LANES):
                store(out, t, fma(power(load(piece, t)), 1 / level, load(out, t)))
    return count


def suspect_delays(residual: Signal, sent: Signal, start: int, end: int, delays: range) -> IntArray:
    """Those of `delays` at which the two signals are correlated, from `start` to `end`, beyond chance."""
    length = max(SHORTEST, 1 << (4 * len(delays) - 1).bit_length())
    profile = row(length)
    count = _profile(residual, sent, start, end, delays.start, _workspace(length), profile)
    return delays.start + np.flatnonzero(profile[: len(delays)] > count + DEVIATIONS * math.sqrt(count) + 2)
