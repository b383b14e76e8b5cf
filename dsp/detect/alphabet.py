"""What Gaussian evidence says about a symbol from a constellation.

Every detector ends with evidence of the form log p(x) = 2 Re(x* · pull) − weight · |x|² + const for each symbol. That
is an equalised symbol pull / weight with noise of variance 1 / weight, in a form that adds up and needs no division.
"""

import math
from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, Labels
from dsp.constellations import Constellation
from dsp.kernels.compile import inline, routine
from dsp.kernels.functions import Signal, exp, first_real, zeros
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

_QPSK_LEVEL = math.sqrt(0.5)


class Alphabet(NamedTuple):
    points: ComplexArray
    levels: FloatArray


def alphabet(constellation: Constellation) -> Alphabet:
    return Alphabet(constellation.points, constellation.levels)


class Evidence(NamedTuple):
    """The evidence for each symbol of a block, and the posterior mean that follows from it."""

    length: int
    pull: Signal
    weight: FloatArray
    mean: Signal
    labels: FloatArray
    symbols: ComplexArray


def evidence(length: int) -> Evidence:
    return Evidence(
        length, zeros(2, length), zeros(length), zeros(2, length), zeros(length), zeros(length, dtype=np.complex64)
    )


@inline
def _two_levels(pull: Vec) -> tuple[Vec, Vec, Vec]:
    odds = exp(absolute(pull) * (-4 * _QPSK_LEVEL))
    peak = 1 / (1 + odds)
    size = (1 - odds) * peak * _QPSK_LEVEL
    return where_above(pull, 0.0, size, 0 - size), 2 * odds * peak * peak, peak


@routine
def _many_levels(levels: FloatArray, pull: Vec, weight: Vec) -> tuple[Vec, Vec, Vec]:
    best, nearest = splat(-1e30), splat(0.0)
    for level in levels:
        score = level * (2 * pull - level * weight)
        nearest, best = where_above(score, best, level, nearest), maximum(score, best)
    mass, offset, spread = splat(0.0), splat(0.0), splat(0.0)
    for level in levels:
        # Moments about the nearest level keep a small variance from being lost to rounding.
        likelihood, distance = exp(level * (2 * pull - level * weight) - best), level - nearest
        mass += likelihood
        offset += likelihood * distance
        spread += likelihood * distance * distance
    peak = 1 / mass
    offset *= peak
    return nearest + offset, spread * peak - offset * offset, peak


@routine
def _on_circle(points: ComplexArray, pull: Vec) -> tuple[Vec, Vec, Vec]:
    best = splat(-1e30)
    for point in points:
        best = maximum(point.real * real(pull) + point.imag * imag(pull), best)
    mass, mean = splat(0.0), splat(0j)
    for point in points:
        likelihood = exp(2 * (point.real * real(pull) + point.imag * imag(pull) - best))
        mass += likelihood
        mean += likelihood * point
    peak = 1 / mass
    mean *= peak
    return mean, maximum(1 - power(mean), 0.0), peak


@inline
def posterior(alphabet: Alphabet, pull: Vec, weight: Vec) -> tuple[Vec, Vec, Vec]:
    """The posterior's mean, its variance, and the probability of the likeliest point."""
    if len(alphabet.levels) == 0:
        return _on_circle(alphabet.points, pull)
    if len(alphabet.levels) == 2:
        i, q = _two_levels(real(pull)), _two_levels(imag(pull))
    else:
        i, q = _many_levels(alphabet.levels, real(pull), weight), _many_levels(alphabet.levels, imag(pull), weight)
    return join(i[0], q[0]), i[1] + q[1], i[2] * q[2]


@routine
def soften(alphabet: Alphabet, evidence: Evidence) -> tuple[float, float]:
    """Set `evidence.mean`. Returns the block's mean posterior variance and mean weight."""
    variances, weights = splat(0.0), splat(0.0)
    for t in range(0, evidence.length, LANES):
        weight = load(evidence.weight, t)
        mean, variance, _ = posterior(alphabet, load(evidence.pull, t), weight)
        store(evidence.mean, t, mean)
        variances += first_real(variance, evidence.length - t)
        weights += first_real(weight, evidence.length - t)
    return total(variances) / evidence.length, total(weights) / evidence.length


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
def decide(alphabet: Alphabet, evidence: Evidence, labels: Labels, symbols: ComplexArray) -> None:
    """Write the likeliest label and the equalised value of each symbol."""
    levels = alphabet.levels
    for t in range(0, evidence.length, LANES):
        value = load(evidence.pull, t) / maximum(load(evidence.weight, t), 1e-20)
        if len(levels):
            label = _nearest_level(levels, real(value)) * len(levels) + _nearest_level(levels, imag(value))
        else:
            label = _nearest_on_circle(alphabet.points, value)
        store(evidence.labels, t, label)
        store(evidence.symbols, t, value)
    for t in range(evidence.length):
        labels[t] = np.int32(evidence.labels[t])
    for t in range(evidence.length):
        symbols[t] = evidence.symbols[t]
