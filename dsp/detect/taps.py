"""One block's channel in the time domain, where it is sparse: r[t] = Σ gain[tap, t] · s[(t − delay[tap]) mod K]."""

from typing import NamedTuple

import numpy as np

from dsp.arrays import IntArray
from dsp.kernels.compile import routine, shared
from dsp.kernels.functions import Signal, copy, first, repeat, tone, zeros
from dsp.kernels.simd import LANES, conj, fma, lane_numbers, load, power, splat, store, total


class Taps(NamedTuple):
    """Paths of equal delay share a tap. `bins[tap]` are the lowest and highest of their nearest Doppler bins."""

    length: int
    size: IntArray  # one element, so that kernels can change it
    delay: IntArray
    bins: IntArray
    gain: Signal


def taps(length: int, capacity: int) -> Taps:
    capacity = max(1, min(capacity, length))
    delay, bins = np.zeros(capacity, np.int64), np.zeros((capacity, 2), np.int64)
    return Taps(length, np.zeros(1, np.int64), delay, bins, zeros(capacity, 2, length))


@routine
def add_path(taps: Taps, delay: int, doppler: float, a: complex, b: complex, c: complex) -> None:
    """Add a path whose gain is a tone, of zero phase in the middle of the block, times a·P0(u) + b·P1(u) + c·P2(u).
    Those are Legendre polynomials, and u runs from −1 to 1 over the block."""
    delay %= taps.length
    nearest, tap = round(doppler * taps.length), 0
    while tap < taps.size[0] and taps.delay[tap] != delay:
        tap += 1
    if tap == len(taps.delay):
        return
    gain, is_new = taps.gain[tap], tap == taps.size[0]
    if is_new:
        taps.size[0] += 1
        taps.delay[tap], taps.bins[tap, 0], taps.bins[tap, 1] = delay, nearest, nearest
    taps.bins[tap, 0], taps.bins[tap, 1] = min(taps.bins[tap, 0], nearest), max(taps.bins[tap, 1], nearest)
    middle = (taps.length - 1) / 2
    carrier, step = tone(-doppler * middle, doppler)
    u = (lane_numbers() - middle) * (2 / taps.length)
    for t in range(0, taps.length, LANES):
        value = carrier * fma(u, fma(u, 1.5 * c, b), a - 0.5 * c)
        store(gain, t, value if is_new else value + load(gain, t))
        carrier *= step
        u += 2 * LANES / taps.length


@shared
def convolve(taps: Taps, samples: Signal, received: Signal) -> float:
    """received = H · samples. Returns its mean power. `samples` gets its first two vectors again after its end."""
    length, energy = taps.length, splat(0.0)
    store(samples, length, load(samples, 0))
    store(samples, length + LANES, load(samples, LANES))
    for t in range(0, length, 2 * LANES):  # two sums at once, or each product would wait for the last
        one, other = splat(0j), splat(0j)
        for tap in range(taps.size[0]):
            gain, at = taps.gain[tap], t - taps.delay[tap]
            at += length if at < 0 else 0
            one = fma(load(gain, t), load(samples, at), one)
            other = fma(load(gain, t + LANES), load(samples, at + LANES), other)
        if t + 2 * LANES > length:
            one, other = first(one, length - t), first(other, length - t - LANES)
        store(received, t, one)
        store(received, t + LANES, other)
        energy += power(one) + power(other)
    return total(energy) / length


@routine
def transpose(taps: Taps, adjoint: Taps, scratch: Signal) -> None:
    """adjoint = H^H, which is a channel of the same kind. `scratch` needs room for two blocks."""
    adjoint.size[0] = taps.size[0]
    for tap in range(taps.size[0]):
        adjoint.delay[tap] = -taps.delay[tap] % taps.length
        copy(taps.gain[tap], scratch, taps.length)
        repeat(scratch, taps.length)
        for t in range(0, taps.length, LANES):
            store(adjoint.gain[tap], t, conj(load(scratch, t + taps.delay[tap])))
