"""The smoothing of one component's envelope, from its noisy measurement in each segment.

The measurement of knot i is sums[i] / precision[i], with the variance 1 / precision[i]. The envelope is taken to be

    g[i] = a · e^(j2π·f·i) + e^(j2π·f·i) · w[i]:

its strongest spectral line, fitted by least squares, and a stationary remainder w. The remainder's spectrum S is
whatever stands above the noise in its periodogram, and its estimate is Wiener's, (C⁻¹ + diag(precision)) w = sums,
where C is the circulant covariance of S. A lone path thus costs its three parameters, and Jakes fading costs the width
of its band.
"""

import math

import numpy as np

from dsp.arrays import FloatArray
from dsp.estimate.wiener_solver import Solver, solve, solver
from dsp.kernels.compile import inline, routine, shared
from dsp.kernels.fft import FORWARD, Plan, fft, plan
from dsp.kernels.functions import Signal, clear, first, squared, tone, zeros
from dsp.kernels.simd import (
    LANES,
    Vec,
    absolute,
    fma,
    lane_numbers,
    largest,
    load,
    maximum,
    minimum,
    power,
    rint,
    splat,
    store,
    total,
    where_above,
)
from dsp.kernels.struct import Struct
from dsp.kernels.workspace import per_thread

PADDING = 1.35
"""The FFT is at least this much longer than the envelope, so that the frame's end is not tied to its start."""
TAPERED = 0.25
"""The share of the frame, both ends together, over which the periodogram's window falls off (Tukey's α). More hides
what happens near the ends, and less lets a strong band leak."""
SCALES = (3, 5, 3)
"""The periodogram is averaged over 3 bins, then 5 such runs, then 3 of those: lines show first, and weak bands last."""
DEVIATIONS = 3.5
"""How far an average must stand above the noise. Noise alone passes somewhere in about one envelope in ten."""
LINE_MARGIN = 4.0
"""A line must pass the highest that noise gives, ln(bins), by this much, which noise does once in 50 envelopes."""
LINE_FREEDOM = 1.5
"""A line's three real parameters take as much noise as this many complex ones."""
NEWTON_STEPS, LONGEST_STEP = 3, 0.4
"""A line's frequency is refined in steps of at most this many bins, which keeps it on the peak that it started from."""
LEAST_ASSUMED = 0.1
"""An assumed spectrum holds at least this share of one measurement's noise."""
ANYWHERE = 0.0, 1.0
"""As a band to seek a line in."""
_WRAP = 2 * LANES
"""Bins repeated at each end of a periodogram, which is more than half of the widest average's span."""


class Wiener(Struct):
    """Fill `sums`, `precision` and `evenness`, call `smooth_envelope`, and read `envelope`.

    `evenness` scales each precision down to a common limit. With it the frame's well-known stretches do not drown the
    rest, which would leave the spectrum as coarse as if the frame were that short.
    """

    knots: int
    plan: Plan
    solver: Solver
    taper: FloatArray
    sums: Signal
    precision: FloatArray
    evenness: FloatArray
    envelope: Signal
    spectrum: FloatArray
    averages: FloatArray
    signals: Signal


def fft_size(count: int) -> int:
    """The least 2^k or 3 · 2^k that holds `count` knots and their padding."""
    least = max(math.ceil(PADDING * count), 4 * LANES)
    size = 1 << (least - 1).bit_length()
    return size * 3 // 4 if size * 3 // 4 >= least else size


def taper(count: int) -> FloatArray:
    from_end = np.minimum(np.arange(count) + 0.5, count - 0.5 - np.arange(count)) / (count * TAPERED / 2)
    return np.sin(np.pi / 2 * np.minimum(from_end, 1)) ** 2


@per_thread
def wiener(count: int) -> Wiener:
    return _workspace(count, solver(fft_size(count)))


@per_thread
def line_search(count: int) -> Wiener:
    """Only for finding lines, which is done over a whole frame however long. It is spared the solver's tables."""
    return _workspace(count, solver(fft_size(1)))


def _workspace(count: int, own_solver: Solver) -> Wiener:
    size, window = fft_size(count), zeros(fft_size(count))
    window[:count] = taper(count)
    inputs = zeros(2, size), zeros(size), zeros(size)
    return Wiener(
        count,
        plan(size),
        own_solver,
        window,
        *inputs,
        zeros(2, size),
        zeros(size),
        zeros(2, size + 2 * _WRAP),
        zeros(4, 2, size),
    )


@shared
def refine_line(values: Signal, weights: FloatArray, count: int, frequency: float) -> tuple[complex, float]:
    """The least-squares tone near `frequency` in weighted `values`, by Gauss-Newton steps: its value at knot 0, and its
    frequency in cycles a knot. Both arrays are zero past `count`."""
    mass, moment, spread = splat(1e-30), splat(0.0), splat(0.0)
    for i in range(0, count, LANES):
        weight, place = load(weights, i), lane_numbers() + (i - count / 2)
        mass += weight
        moment += weight * place
        spread += weight * place * place
    whole = total(mass)
    middle = total(moment) / whole
    variance, mean = max(total(spread) / whole - middle * middle, 1.0), 0j
    for attempt in range(NEWTON_STEPS + 1):
        (carrier, step), sums, slopes = tone(0.0, -frequency), splat(0j), splat(0j)
        for i in range(0, count, LANES):
            value = load(values, i) * carrier
            sums += value
            slopes = fma(value, lane_numbers() + (i - count / 2 - middle), slopes)
            carrier *= step
        mean = total(sums)
        turn = (total(slopes) * mean.conjugate()).imag / (variance * squared(mean) + 1e-30) / (2 * math.pi)
        if attempt < NEWTON_STEPS:
            frequency += min(max(turn, -LONGEST_STEP / count), LONGEST_STEP / count)
    return mean / whole, frequency


@inline
def _from(frequency: float, k: int, size: int) -> Vec:
    """How far bins k to k + 15 are from a frequency, in cycles a knot."""
    apart = fma(lane_numbers(), 1 / size, k / size - frequency)
    return absolute(apart - rint(apart))


@shared
def strongest_line(
    values: Signal, weights: FloatArray, count: int, plan: Plan, scratch: Signal, band: tuple[float, float]
) -> tuple[complex, float]:
    """`refine_line` from the spectrum's highest peak in a `band`, which is given as its middle and its half width."""
    fft(plan, values, scratch, FORWARD)
    best, where = splat(-1.0), splat(0.0)
    for k in range(0, plan.length, LANES):
        height = where_above(_from(band[0], k, plan.length), band[1], 0.0, power(load(scratch, k)))
        where, best = where_above(height, best, lane_numbers() + k, where), maximum(height, best)
    frequency = largest(where_above(largest(best), best, 0.0, where)) / plan.length
    return refine_line(values, weights, count, frequency - (frequency > 0.5))


def chance_limit(cells: float, deviations: float) -> float:
    """What the mean of this many powers of unit noise passes as seldom as a Gaussian does so many `deviations`: the
    Wilson-Hilferty rule."""
    return (1 - 1 / (9 * cells) + deviations / (3 * math.sqrt(cells))) ** 3


_chance_limit = inline(chance_limit)


@routine
def _learn_spectrum(work: Wiener, evened: Signal, typical: float, widest: float) -> tuple[float, float]:
    """Set `work.spectrum` from `evened`, the remainder as measured with the even weight `typical`. Returns the
    periodogram's noise level, and the spectrum's mean."""
    size, tapered, spectrum = work.plan.length, work.signals[2], work.signals[3]
    squares, fourths, noises = splat(0.0), splat(1e-30), splat(1e-30)
    for i in range(0, size, LANES):
        window = load(work.taper, i)
        scale = window * load(work.evenness, i)
        variance = scale * scale * load(work.precision, i) * (1 / typical)
        store(tapered, i, load(evened, i) * window)
        squares += window * window
        fourths += variance * variance
        noises += variance
    fft(work.plan, tapered, spectrum, FORWARD)
    noise, cells_a_bin = total(noises) / (typical * total(squares)), total(noises) ** 2 / total(fourths) / size
    old, new = work.averages[0], work.averages[1]
    for k in range(0, size, LANES):
        store(old, _WRAP + k, power(load(spectrum, k)) * (1 / (typical * total(noises))))
        store(work.spectrum, k, 0.0)
    stride, found = 1, splat(0.0)
    for width in SCALES:
        for k in range(0, _WRAP, LANES):
            store(old, k, load(old, size + k))
            store(old, _WRAP + size + k, load(old, _WRAP + k))
        limit, found = _chance_limit(0.5 + max(0.5, width * stride * cells_a_bin), DEVIATIONS), splat(0.0)
        for k in range(0, size, LANES):
            mean = splat(0.0)
            for step in range(width):
                mean += load(old, _WRAP + k + (step - width // 2) * stride)
            mean *= 1 / width
            level = maximum(where_above(mean, limit, (mean - 1) * noise, 0.0), load(work.spectrum, k))
            level = where_above(_from(0.0, k, size), widest, 0.0, level)
            store(work.spectrum, k, level)
            store(new, _WRAP + k, minimum(mean, limit))  # or a strong line would light up the next, wider average
            found += level
        old, new, stride = new, old, stride * width
    return noise, total(found) / size


@routine
def _assume_spectrum(work: Wiener, evened: Signal, typical: float, band: float) -> tuple[float, float]:
    """In place of `_learn_spectrum`: all the measured power, spread flat up to `band` cycles a knot to each side."""
    size, energy = work.plan.length, splat(0.0)
    for i in range(0, size, LANES):
        energy += power(load(evened, i))
    level = max(total(energy) / (work.knots * typical) - 1, LEAST_ASSUMED) / typical
    for k in range(0, size, LANES):
        store(work.spectrum, k, where_above(_from(0.0, k, size), band, 0.0, level / (2 * band)))
    return 1 / typical, level


@routine
def smooth_envelope(
    work: Wiener, before: Signal, is_held: bool, band: float, gap: int, expected: float
) -> tuple[float, float]:
    """Improve on the envelope `before`, which the sums are the residual of. It is zero unless `is_held`. With a `band`,
    the spectrum is assumed and not learnt. Measurements with a `gap` of so many knots cannot tell what varies faster
    than that from its aliases, so it is left out. The line too is sought only that far from where it is `expected`,
    unless that is NaN.

    Returns how much the new envelope explains, in units of one measurement's noise, and the variance of its error.
    """
    count, size, evened, remainder = work.knots, work.plan.length, work.signals[0], work.signals[1]
    weights, mass, noises, precisions = work.spectrum, splat(1e-30), splat(0.0), splat(1e-30)
    clear(evened, size)
    for i in range(0, count, LANES):
        scale, sums = load(work.evenness, i), fma(load(before, i), load(work.precision, i), load(work.sums, i))
        weight = scale * load(work.precision, i)
        store(work.sums, i, sums)
        store(evened, i, sums * scale)
        store(weights, i, weight)
        mass, noises, precisions = mass + weight, fma(weight, scale, noises), precisions + load(work.precision, i)
    near = ANYWHERE if math.isnan(expected) else (expected, 0.5 / (gap + 1) + 1 / size)
    line, frequency = strongest_line(evened, weights, count, work.plan, remainder, near)
    line_variance, typical = total(noises) / total(mass) ** 2, total(mass) / count
    if band or squared(line) < (math.log(count) + LINE_MARGIN) * line_variance:
        line, frequency = 0j, 0.0
    clear(remainder, size)
    carrier, step = tone(0.0, -frequency)
    for i in range(0, count, LANES):
        # Uneven weights would smear a strong envelope over all frequencies, so what is known of it is given even ones.
        known = load(before, i) * carrier - line if is_held else splat(0j)
        sums = load(work.sums, i) * carrier - load(work.precision, i) * line
        store(remainder, i, sums)
        store(evened, i, first(sums * load(work.evenness, i) + known * (typical - load(weights, i)), count - i))
        carrier *= step
    noise, level = (
        _assume_spectrum(work, evened, typical, band)
        if band
        else _learn_spectrum(work, evened, typical, 0.5 / (gap + 1))
    )
    clear(work.envelope, size)
    error = 0.0
    if level > 0:
        errors = splat(0.0)
        for k in range(0, size, LANES):
            errors += load(work.spectrum, k) / fma(load(work.spectrum, k), typical, 1.0)
        error = total(errors) / size
        if line != 0:  # the line is itself unsure, which the best-known stretches can mend
            error += LINE_FREEDOM * line_variance
            for k in (size - 1, 0, 1):
                work.spectrum[k] += noise
        solve(work.solver, work.spectrum, work.precision, remainder, typical, work.envelope)
    elif line != 0:  # a lone line, to which each stretch can count for all that it is worth
        line, frequency = refine_line(work.sums, work.precision, count, frequency)
        error = LINE_FREEDOM / total(precisions)
    else:
        return 0.0, 0.0
    carrier, step = tone(0.0, frequency)
    explained = splat(0.0)
    for i in range(0, count, LANES):
        value = (load(work.envelope, i) + line) * carrier
        store(work.envelope, i, where_above(splat(count - i), lane_numbers(), value, 0j))
        explained += power(value) * load(work.precision, i)
        carrier *= step
    return total(explained), error
