"""One block's channel in the time domain, where it is sparse: r[t] = Σ gain[tap, t] · s[(t − delay[tap]) mod K]."""

from typing import NamedTuple

import numpy as np

from dsp.arrays import IntArray
from dsp.kernels.compile import routine, shared
from dsp.kernels.functions import Signal, copy, repeat, tone, zeros
from dsp.kernels.simd import LANES, conj, fma, lane_numbers, load, power, splat, store, total
from dsp.kernels.tiles import TILE, add_products, empty_tile, first_of_tile, put_tile, wrap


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
    """received = H · samples. Returns its mean power. `samples` gets its first tile again after its end."""
    length, energy = taps.length, splat(0.0)
    wrap(samples, length)
    for t in range(0, length, TILE):
        sums = empty_tile()
        for tap in range(np.uintp(taps.size[0])):
            at = t - taps.delay[tap]
            sums = add_products(sums, taps.gain[tap], t, samples, at + length if at < 0 else at, False)
        if t + TILE > length:
            sums = first_of_tile(sums, length - t)
        put_tile(received, t, sums)
    for t in range(0, length, LANES):  # in whole vectors, so that every processor rounds the sum alike
        energy += power(load(received, t))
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
