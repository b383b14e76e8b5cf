"""What Gaussian evidence says about a symbol from a constellation.

Every detector ends with Gaussian evidence on each symbol, kept in the information form:

    log p(x) = 2 Re(x* · precision_mean) − precision · |x|² + const.

That is an equalised symbol precision_mean / precision, with noise of variance 1 / precision. In this form evidence adds
up, and needs no division. A prior is evidence of the same form.
"""

import math
from functools import cache

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, Labels
from dsp.constellations import Constellation
from dsp.kernels.compile import inline, routine, shared
from dsp.kernels.functions import Signal, copy_real, exp, first_real, read_complex, write_complex, zeros
from dsp.kernels.simd import (
    LANES,
    Vec,
    absolute,
    imag,
    join,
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

_QPSK_LEVEL = math.sqrt(0.5)
_CERTAIN = 1e-10
"""Stands in for a variance of 0. Evidence from samples never has a variance below about 1e-7."""
_LEAST_PRECISION = 1e-20


class Alphabet(Struct):
    points: ComplexArray
    levels: FloatArray


@cache
def alphabet(constellation: Constellation) -> Alphabet:
    return Alphabet(constellation.points, constellation.levels)


class Beliefs(Struct):
    """For each symbol of a block: its prior, in both forms; the samples' evidence; and the posterior's moments."""

    length: int
    prior_mean: Signal
    prior_variance: FloatArray
    prior_precision_mean: Signal
    prior_precision: FloatArray
    precision_mean: Signal
    precision: FloatArray
    mean: Signal
    variance: FloatArray


def beliefs(length: int) -> Beliefs:
    return Beliefs(length, *(row for _ in range(4) for row in (zeros(2, length), zeros(length))))


@routine
def read_prior(beliefs: Beliefs, mean: ComplexArray, variance: FloatArray) -> None:
    read_complex(mean, beliefs.prior_mean)
    copy_real(variance, beliefs.prior_variance, beliefs.length)
    for t in range(0, beliefs.length, LANES):
        precision = 1 / maximum(load(beliefs.prior_variance, t), _CERTAIN)
        store(beliefs.prior_precision_mean, t, load(beliefs.prior_mean, t) * precision)
        store(beliefs.prior_precision, t, precision - 1)  # the constellation itself has a variance of 1


@routine
def read_evidence(beliefs: Beliefs, symbols: ComplexArray, variances: FloatArray) -> None:
    read_complex(symbols, beliefs.precision_mean)
    copy_real(variances, beliefs.variance, beliefs.length)
    for t in range(0, beliefs.length, LANES):
        precision = 1 / maximum(load(beliefs.variance, t), 1e3 * _CERTAIN)
        store(beliefs.precision, t, precision)
        store(beliefs.precision_mean, t, load(beliefs.precision_mean, t) * precision)


@routine
def write_evidence(beliefs: Beliefs, symbols: ComplexArray, variances: FloatArray) -> None:
    """The reverse of `read_evidence`. It overwrites the posterior."""
    for t in range(0, beliefs.length, LANES):
        variance = 1 / maximum(load(beliefs.precision, t), _LEAST_PRECISION)
        store(beliefs.variance, t, variance)
        store(beliefs.mean, t, load(beliefs.precision_mean, t) * variance)
    write_complex(beliefs.mean, symbols)
    copy_real(beliefs.variance, variances, beliefs.length)


@inline
def with_prior(beliefs: Beliefs, precision_mean: Vec, precision: Vec, t: int) -> tuple[Vec, Vec]:
    """Evidence for symbols t to t + 15, with their priors added."""
    return precision_mean + load(beliefs.prior_precision_mean, t), precision + load(beliefs.prior_precision, t)


@inline
def _two_levels(precision_mean: Vec) -> tuple[Vec, Vec, Vec]:
    odds = exp(absolute(precision_mean) * (-4 * _QPSK_LEVEL))
    peak = 1 / (1 + odds)
    size = (1 - odds) * peak * _QPSK_LEVEL
    return where_above(precision_mean, 0.0, size, 0 - size), 2 * odds * peak * peak, peak


@routine
def _many_levels(levels: FloatArray, precision_mean: Vec, precision: Vec) -> tuple[Vec, Vec, Vec]:
    best, nearest = splat(-1e30), splat(0.0)
    for level in levels:
        score = level * (2 * precision_mean - level * precision)
        nearest, best = where_above(score, best, level, nearest), maximum(score, best)
    mass, offset, spread = splat(0.0), splat(0.0), splat(0.0)
    for level in levels:
        # Moments about the nearest level keep a small variance from being lost to rounding.
        likelihood, distance = exp(level * (2 * precision_mean - level * precision) - best), level - nearest
        mass += likelihood
        offset += likelihood * distance
        spread += likelihood * distance * distance
    peak = 1 / mass
    offset *= peak
    return nearest + offset, spread * peak - offset * offset, peak


@routine
def _on_circle(points: ComplexArray, precision_mean: Vec) -> tuple[Vec, Vec, Vec]:
    best = splat(-1e30)
    for point in points:
        best = maximum(point.real * real(precision_mean) + point.imag * imag(precision_mean), best)
    mass, mean = splat(0.0), splat(0j)
    for point in points:
        likelihood = exp(2 * (point.real * real(precision_mean) + point.imag * imag(precision_mean) - best))
        mass += likelihood
        mean += likelihood * point
    peak = 1 / mass
    mean *= peak
    return mean, maximum(1 - power(mean), 0.0), peak


@inline
def posterior(alphabet: Alphabet, precision_mean: Vec, precision: Vec) -> tuple[Vec, Vec, Vec]:
    """The posterior's mean, its variance, and the probability of the likeliest point."""
    if len(alphabet.levels) == 0:
        return _on_circle(alphabet.points, precision_mean)
    if len(alphabet.levels) == 2:
        i, q = _two_levels(real(precision_mean)), _two_levels(imag(precision_mean))
    else:
        i, q = (
            _many_levels(alphabet.levels, real(precision_mean), precision),
            _many_levels(alphabet.levels, imag(precision_mean), precision),
        )
    return join(i[0], q[0]), i[1] + q[1], i[2] * q[2]


@shared
def posterior_moments(alphabet: Alphabet, beliefs: Beliefs) -> tuple[float, float]:
    """Set the posterior. Returns the block's mean posterior variance, and the mean of ∂mean/∂symbol, which is
    that variance times the precision of the samples' evidence."""
    variances, slopes = splat(0.0), splat(0.0)
    for t in range(0, beliefs.length, LANES):
        precision = load(beliefs.precision, t)
        whole_precision_mean, whole_precision = with_prior(beliefs, load(beliefs.precision_mean, t), precision, t)
        mean, variance, _ = posterior(alphabet, whole_precision_mean, whole_precision)
        store(beliefs.mean, t, mean)
        store(beliefs.variance, t, variance)
        variances += first_real(variance, beliefs.length - t)
        slopes += first_real(variance * precision, beliefs.length - t)
    return total(variances) / beliefs.length, total(slopes) / beliefs.length


@inline
def _nearest_level(levels: FloatArray, values: Vec) -> Vec:
    best, label = splat(1e30), splat(0.0)
    for index in range(len(levels)):
        distance = absolute(values - levels[index])
        label, best = where_above(best, distance, index, label), where_above(best, distance, distance, best)
    return label


@inline
def _nearest_on_circle(points: ComplexArray, values: Vec) -> Vec:
    best, label = splat(-1e30), splat(0.0)
    for index in range(len(points)):
        score = points[index].real * real(values) + points[index].imag * imag(values)
        label, best = where_above(score, best, index, label), maximum(score, best)
    return label


@routine
def nearest_labels(alphabet: Alphabet, beliefs: Beliefs, labels: Labels) -> None:
    """Write the likeliest label of each symbol. It overwrites the posterior."""
    levels, found = alphabet.levels, beliefs.variance
    for t in range(0, beliefs.length, LANES):
        precision_mean, precision = with_prior(beliefs, load(beliefs.precision_mean, t), load(beliefs.precision, t), t)
        value = precision_mean * (1 / maximum(precision, _LEAST_PRECISION))
        if len(levels):
            label = _nearest_level(levels, real(value)) * len(levels) + _nearest_level(levels, imag(value))
        else:
            label = _nearest_on_circle(alphabet.points, value)
        store(found, t, label)
    for t in range(beliefs.length):
        labels[t] = np.int32(found[t])
