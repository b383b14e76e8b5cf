"""Wiener's estimate of a stationary envelope, by conjugate gradients on its spectrum W:

    W / S + DFT(precision · w) = DFT(sums),    in the bins where S > 0.

They are preconditioned with the filter that would be exact if every precision were the same. Between n adjacent bins
only the lowest 2n of the precisions' own bins act, so a narrow S is solved with FFTs of that length, and as exactly.
"""

from dsp.arrays import FloatArray
from dsp.kernels.compile import routine
from dsp.kernels.fft import FORWARD, INVERSE, Plan, fft, plan
from dsp.kernels.functions import Signal, clear, zeros
from dsp.kernels.simd import (
    LANES,
    conj,
    fma,
    join,
    largest,
    load,
    maximum,
    power,
    real,
    splat,
    store,
    total,
    where_above,
)
from dsp.kernels.struct import Struct

SOLVED = 0.05
"""Conjugate gradients stop when what is left would explain this much, in units of one measurement's noise. Near
the frame's ends the preconditioner understates that many times over."""
MOST_ITERATIONS = 60
_SHORTEST = 4 * LANES


class Solver(Struct):
    """`plans` are of the whole spectrum, and of about a half, a quarter and an eighth of it."""

    plans: tuple[Plan, Plan, Plan, Plan]
    levels: FloatArray  # S, in the bins that are solved for
    weights: FloatArray  # the precisions, over the length of the FFT
    signals: Signal


def solver(size: int) -> Solver:
    half, quarter, eighth = (plan(max((1 << (size - 1).bit_length()) >> times, _SHORTEST)) for times in (1, 2, 3))
    return Solver((plan(size), half, quarter, eighth), zeros(size), zeros(size), zeros(6, 2, size))


@routine
def _iterate(work: Solver, own: Plan, typical: float, enough: float) -> None:
    """From the right-hand side in the first of `work.signals` to the solution in the second."""
    size, left, solution, direction = own.length, work.signals[0], work.signals[1], work.signals[2]
    inverse, product, in_time, before = work.signals[3], work.signals[4], work.signals[5], 1.0
    clear(solution, size)
    clear(inverse, size)  # the direction over the spectrum, kept apart because the spectrum may be 0
    for _ in range(MOST_ITERATIONS):
        energy = splat(0.0)
        for k in range(0, size, LANES):
            level = load(work.levels, k)
            energy += power(load(left, k)) * (level / fma(level, typical, 1.0))
        unsolved = total(energy)
        if not unsolved > enough:
            return
        for k in range(0, size, LANES):
            level = load(work.levels, k)
            value = fma(load(inverse, k), unsolved / before, load(left, k) * (1 / fma(level, typical, 1.0)))
            store(inverse, k, value)
            store(direction, k, value * level)
        fft(own, direction, in_time, INVERSE)
        for i in range(0, size, LANES):
            store(in_time, i, load(in_time, i) * load(work.weights, i))
        fft(own, in_time, product, FORWARD)
        energy = splat(1e-30)
        for k in range(0, size, LANES):
            value = load(product, k) + load(inverse, k)
            store(product, k, value)
            energy += real(conj(load(direction, k)) * value)
        length, before = unsolved / total(energy), unsolved
        for k in range(0, size, LANES):
            store(left, k, fma(load(product, k), -length, load(left, k)))
            store(solution, k, fma(load(direction, k), length, load(solution, k)))


@routine
def _reach(spectrum: FloatArray, size: int) -> tuple[int, int]:
    """How many bins hold all of the spectrum, from 0 up and below 0, in whole vectors."""
    above, below = splat(0.0), splat(0.0)
    for k in range(0, size // 2, LANES):
        above = maximum(where_above(load(spectrum, k), 0.0, k + LANES, 0.0), above)
        below = maximum(where_above(load(spectrum, size - LANES - k), 0.0, k + LANES, 0.0), below)
    return int(largest(above)), int(largest(below))


@routine
def _move_bins(source: Signal, size: int, target: Signal, new_size: int, above: int, below: int) -> None:
    """Into a spectrum of another length, which is zero elsewhere."""
    clear(target, new_size)
    for k in range(-below, above, LANES):
        store(target, k + new_size * (k < 0), load(source, k + size * (k < 0)))


@routine
def solve(work: Solver, spectrum: FloatArray, precision: FloatArray, sums: Signal, typical: float, out: Signal) -> None:
    """`typical` is about the mean precision. All the arrays are as long as the spectrum."""
    whole, one, other = work.plans[0], work.signals[2], work.signals[3]
    size, own, (above, below) = whole.length, whole, _reach(spectrum, whole.length)
    for shorter in work.plans:
        own = shorter if 2 * (above + below) <= shorter.length < own.length else own
    fft(whole, sums, one, FORWARD)
    _move_bins(one, size, work.signals[0], own.length, above, below)
    for k in range(0, size, LANES):
        store(work.levels, k, 0.0)
        store(work.weights, k, load(precision, k) * (1 / size))
        store(one, k, join(load(work.weights, k), 0.0))
    for k in range(-below, above, LANES):
        store(work.levels, k + own.length * (k < 0), load(spectrum, k + size * (k < 0)))
    if own.length < size:
        fft(whole, one, other, FORWARD)
        _move_bins(other, size, one, own.length, own.length // 2, own.length // 2)
        fft(own, one, other, INVERSE)
        for i in range(0, own.length, LANES):
            store(work.weights, i, real(load(other, i)) * (1 / own.length))
    _iterate(work, own, typical, SOLVED * size)
    _move_bins(work.signals[1], own.length, one, size, above, below)
    fft(whole, one, out, INVERSE)
    for i in range(0, size, LANES):
        store(out, i, load(out, i) * (1 / size))
