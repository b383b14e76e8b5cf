"""Between Gaussian evidence on symbols and LLRs of their bits, for every constellation.

An LLR is ln P(0)/P(1). With the evidence y = x + noise of variance v, and prior LLRs L on its bits b, a point x has

    ln P(x) = (2 Re(x* y) − |x|²) / v − Σ_j b_j L_j + const.

The demapper sums these exactly over the points with each bit 0 and 1, and the mapper takes their mean and variance. A
square constellation is the sum of two components that carry their own bits, one for each axis, so 64-QAM takes 16
points and not 64.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.constellations import Constellation
from dsp.kernels.compile import fixed_kernel, routine
from dsp.kernels.functions import exp, log
from dsp.kernels.simd import LANES, absolute, imag, load, maximum, minimum, power, real, splat, store, where_above
from dsp.prior import Prior

LARGEST_SOFT_LLR = 20.0
CERTAIN_LLR = 30.0
"""A prior LLR over `LARGEST_SOFT_LLR` marks a bit that is known. This one leaves room for evidence within e^−60."""
_LEAST_EVIDENCE_VARIANCE = 1e-7
_LEAST_VARIANCE = 1e-6
"""Of a symbol that is not certain, since a variance of 0 means that it is known."""


class _Symbols(NamedTuple):
    """Symbols in whole vectors."""

    components: ComplexArray  # (1 or 2, points)
    values: ComplexArray
    variances: FloatArray
    priors: FloatArray  # (bits of a symbol, symbols)
    likelihoods: FloatArray  # (points, 16), for the component in hand


def padded(symbols: int) -> int:
    """The length of a row of LLRs for this many symbols."""
    return -(-symbols // LANES) * LANES


@cache
def _components(constellation: Constellation) -> ComplexArray:
    levels = constellation.levels
    return np.array([levels, 1j * levels] if len(levels) else [constellation.points], np.complex64)


def _symbols(constellation: Constellation, values: ComplexArray, variances: FloatArray, priors: FloatArray) -> _Symbols:
    components, room = _components(constellation), priors.shape[1]
    likelihoods = np.empty((components.shape[1], LANES), np.float32)
    symbols = _Symbols(components, np.zeros(room, np.complex64), np.ones(room, np.float32), priors, likelihoods)
    symbols.values[: len(values)], symbols.variances[: len(values)] = values, variances
    return symbols


@routine
def _weigh(symbols: _Symbols, component: int, t: int) -> None:
    """Set the likelihoods of a component's points, the largest of which is 1, for symbols t to t + 15."""
    points, bits = symbols.components[component], len(symbols.priors) // len(symbols.components)
    value, precision = load(symbols.values, t), 1 / maximum(load(symbols.variances, t), _LEAST_EVIDENCE_VARIANCE)
    best = splat(-1e30)
    for label in range(len(points)):
        x, y = points[label].real, points[label].imag
        score = (2 * x * real(value) + 2 * y * imag(value) - (x * x + y * y)) * precision
        for bit in range(bits):
            if label >> bits - 1 - bit & 1:
                score -= load(symbols.priors[component * bits + bit], t)
        store(symbols.likelihoods[label], 0, score)
        best = maximum(score, best)
    for label in range(len(points)):
        store(symbols.likelihoods[label], 0, exp(load(symbols.likelihoods[label], 0) - best))


@fixed_kernel
def _demap(symbols: _Symbols, llrs: FloatArray) -> None:
    bits = len(llrs) // len(symbols.components)
    for t in range(0, len(symbols.values), LANES):
        for component in range(len(symbols.components)):
            _weigh(symbols, component, t)
            for bit in range(bits):
                zero, one, row = splat(0.0), splat(0.0), component * bits + bit
                for label in range(len(symbols.likelihoods)):
                    if label >> bits - 1 - bit & 1:
                        one += load(symbols.likelihoods[label], 0)
                    else:
                        zero += load(symbols.likelihoods[label], 0)
                store(llrs[row], t, log(zero / one) - load(symbols.priors[row], t))


@fixed_kernel
def _moments(symbols: _Symbols) -> None:
    """The evidence is replaced by the mean and the variance."""
    for t in range(0, len(symbols.values), LANES):
        least = splat(CERTAIN_LLR)
        for row in range(len(symbols.priors)):
            least = minimum(absolute(load(symbols.priors[row], t)), least)
        store(symbols.variances, t, where_above(least, LARGEST_SOFT_LLR, np.inf, load(symbols.variances, t)))
        mean, energy = splat(0j), splat(0.0)
        for component in range(len(symbols.components)):
            _weigh(symbols, component, t)
            mass, first, second = splat(0.0), splat(0j), splat(0.0)
            for label in range(len(symbols.likelihoods)):
                likelihood, point = load(symbols.likelihoods[label], 0), symbols.components[component, label]
                mass += likelihood
                first += likelihood * point
                second += likelihood * (point.real * point.real + point.imag * point.imag)
            mean += first / mass
            energy += second / mass
        variance = minimum(maximum(energy - power(mean), _LEAST_VARIANCE), 1.0)
        store(symbols.values, t, mean)
        store(symbols.variances, t, where_above(least, LARGEST_SOFT_LLR, 0.0, variance))


def demap(constellation: Constellation, values: ComplexArray, variances: FloatArray, priors: FloatArray) -> FloatArray:
    """What the evidence (symbols,) says of each bit, given the `priors` of its symbol's other bits.

    `priors` and the result are float32 (bits of a symbol, `padded(symbols)`), with the label's first bit in row 0.
    """
    llrs = np.empty_like(priors)
    _demap(_symbols(constellation, values, variances, priors), llrs)
    return llrs


def moments(constellation: Constellation, values: ComplexArray, variances: FloatArray, priors: FloatArray) -> Prior:
    """Each symbol's mean and variance, from its evidence and its bits' `priors`. An infinite variance is no evidence.

    The variance is 0 for a symbol whose bits are all known, and never more than the constellation's 1.
    """
    symbols = _symbols(constellation, values, variances, priors)
    _moments(symbols)
    return Prior(symbols.values[: len(values)], symbols.variances[: len(values)])
