"""The linear MMSE filter of a channel that varies within the block, by products with the sparse H alone.

With C = v·H·H^H + σ²·I, conjugate gradients give H^H C⁻¹ e. The filter's mean gain tr(H^H C⁻¹ H)/K comes from Lanczos
quadrature on pseudo-random probes, run once a block and then good for any v.
"""

import math

import numpy as np

from dsp.arrays import FloatArray, IntArray
from dsp.detect.taps import Taps, convolve, taps, transpose
from dsp.frame.sequences import random_qpsk
from dsp.kernels.compile import routine
from dsp.kernels.functions import Signal, clear, copy, first, mean_power, planes, zeros
from dsp.kernels.simd import LANES, fma, load, power, splat, store, total
from dsp.kernels.struct import Struct

PROBES = 16
_MOST_LANCZOS_STEPS = 48
_LEAST_LANCZOS_STEPS, _STEPS_PER_ROOT_SNR = 4, 1.2
"""The quadrature must resolve eigenvalues down to the noise, which takes about √SNR steps."""
_ROUGH_STEPS = 0.5
"""A single probe is itself so rough that this share of them will do."""
_EXHAUSTED = 1e-5
"""A Lanczos vector this small beside the channel's power is rounding error: the probe has shown all it can."""


class Krylov(Struct):
    length: int
    adjoint: Taps
    probes: Signal
    size: IntArray  # how many probes and steps `tridiagonal` holds
    tridiagonal: FloatArray  # [probe, step] the diagonal, and the square of the element next to it
    remainder: Signal
    direction: Signal
    matched: Signal
    product: Signal


def krylov(length: int, capacity: int) -> Krylov:
    return Krylov(
        length,
        taps(length, capacity),
        planes(random_qpsk("probes", PROBES * length).reshape(PROBES, length)),
        np.zeros(2, np.int64),
        np.zeros((PROBES, _MOST_LANCZOS_STEPS, 2)),
        *(zeros(2, size) for size in (length, length, length, 2 * length)),
    )


@routine
def _gram(channel: Taps, work: Krylov) -> float:
    """matched = H^H·direction and product = H·matched. Returns the mean power of `matched`."""
    level = convolve(work.adjoint, work.direction, work.matched)
    convolve(channel, work.matched, work.product)
    return level


@routine
def prepare(channel: Taps, work: Krylov, channel_power: float, noise: float, probes: int) -> None:
    """Take on a new channel."""
    length, previous, current = work.length, work.remainder, work.direction
    transpose(channel, work.adjoint, work.product)
    finer = _STEPS_PER_ROOT_SNR * math.sqrt(min(channel_power / noise, 1e6)) * (1 if probes > 1 else _ROUGH_STEPS)
    steps = min(int(_LEAST_LANCZOS_STEPS + finer), _MOST_LANCZOS_STEPS, length)
    work.size[0], work.size[1] = probes, steps
    for probe in range(probes):
        copy(work.probes[probe], current, length)
        clear(previous, length)
        beta = 0.0
        for step in range(steps):
            alpha, energy = _gram(channel, work), splat(0.0)
            if step == steps - 1:
                work.tridiagonal[probe, step, 0], work.tridiagonal[probe, step, 1] = alpha, 0.0
                break
            for t in range(0, length, LANES):
                following = fma(load(current, t), -alpha, fma(load(previous, t), -beta, load(work.product, t)))
                store(work.product, t, first(following, length - t))
                energy += power(first(following, length - t))
            beta = math.sqrt(total(energy) / length)
            beta = beta if beta > _EXHAUSTED * channel_power else 0.0
            work.tridiagonal[probe, step, 0], work.tridiagonal[probe, step, 1] = alpha, beta * beta
            for t in range(0, length, LANES):
                store(previous, t, load(current, t))
                store(current, t, load(work.product, t) * (1 / beta if beta else 0.0))


@routine
def mean_gain(work: Krylov, channel_power: float, variance: float, noise: float) -> tuple[float, float]:
    """μ = tr(H^H C⁻¹ H)/K and 1 − v·μ, each computed directly, since either may be tiny."""
    gain, nmse = 0.0, 0.0
    for probe in range(work.size[0]):
        matrix = work.tridiagonal[probe]
        # The eigenvalues' mean is known exactly; scaling to it removes much of a probe's random error.
        scale = channel_power / max(matrix[0, 0], 1e-30)
        v, tail, seen = variance * scale, 0.0, 0.0
        for step in range(work.size[1] - 1, -1, -1):
            seen = max(matrix[step, 0] - v * matrix[step, 1] * tail, 0.0)
            tail = 1 / (v * seen + noise)
        gain += scale * seen * tail
        nmse += noise * tail
    return gain / work.size[0], nmse / work.size[0]


@routine
def conjugate_step(work: Krylov, step: float, left: float, enough: float) -> tuple[float, float]:
    """Take `step` times `product`, which is C·direction, out of the remainder, whose mean power was `left`. Unless that
    is then `enough`, turn the direction. Returns the mean powers of both."""
    length, energy, reach = work.length, splat(0.0), splat(0.0)
    for t in range(0, length, LANES):
        value = first(fma(load(work.product, t), -step, load(work.remainder, t)), length - t)
        store(work.remainder, t, value)
        energy += power(value)
    now = total(energy) / length
    for t in range(0, length if now > enough else 0, LANES):
        value = first(fma(load(work.direction, t), now / left, load(work.remainder, t)), length - t)
        store(work.direction, t, value)
        reach += power(value)
    return now, total(reach) / length


@routine
def solve(
    channel: Taps, work: Krylov, error: Signal, variance: float, noise: float, enough: float, out: Signal
) -> None:
    """out = H^H C⁻¹ error, stopping when the mean power left unsolved is `enough`."""
    length, remainder, direction = work.length, work.remainder, work.direction
    copy(error, remainder, length)
    copy(error, direction, length)
    clear(out, length)
    left = reach = mean_power(error, length)
    for _ in range(4 * length):
        alpha = left / max(variance * _gram(channel, work) + noise * reach, 1e-30)
        for t in range(0, length, LANES):
            store(out, t, fma(load(work.matched, t), alpha, load(out, t)))
            store(work.product, t, fma(load(work.product, t), variance, load(direction, t) * noise))
        left, reach = conjugate_step(work, alpha, left, enough)
        if not left > enough:
            return
