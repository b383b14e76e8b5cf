"""MP's short cut for the weak diagonals: those far under the noise, which are most of them under Doppler.

Leaving one such edge out hardly changes a symbol's pmf, so they all carry its whole posterior, less a first-order
correction. That is approximate message passing (Donoho, Maleki and Montanari, arXiv 0907.3574), and takes one product
an edge each way. With x̄ and v the symbols' damped means and their mean variance, W the weak diagonals, P their power in
a row or a column, and s a row's residual over its spread:

    a row's interference has the mean W·x̄ − P·v·s (s as it was an iteration earlier) and the variance P·v;
    a column gains the precision P·mean(1 / spread), and W^H·s + x̄ times that in its precision times its mean.

These change little once most symbols are settled, so some iterations keep both as they were.
"""

import numpy as np

from dsp.arrays import FloatArray
from dsp.detect.alphabet import Beliefs
from dsp.detect.diagonals import Diagonals
from dsp.kernels.compile import inline, routine
from dsp.kernels.functions import Signal, first_real, zeros
from dsp.kernels.simd import LANES, Vec, conj, fma, load, power, splat, store, total
from dsp.kernels.struct import Struct

VARIANCE, REACTION, INVERSE_SPREAD, SENT_VARIANCE = range(4)


class Weak(Struct):
    length: int
    means: FloatArray  # over the block: v; its new share, for the correction; 1 / spread; v as last sent
    mean: Signal  # x̄, wrapping around by one vector
    scaled: Signal  # s, twice over
    correction: Signal
    interference: Signal  # as last sent to the rows
    evidence: Signal  # and to the columns
    row_power: FloatArray
    column_power: FloatArray


def weak(length: int) -> Weak:
    return Weak(
        length=length,
        means=np.zeros(4),
        mean=zeros(2, length),
        scaled=zeros(2, 2 * length),
        correction=zeros(2, length),
        interference=zeros(2, length),
        evidence=zeros(2, length),
        row_power=zeros(length),
        column_power=zeros(length),
    )


@inline
def column_of(channel: Diagonals, d: int, t: int, length: int) -> int:
    """Where diagonal d crosses row t."""
    column = t - channel.shift[d]
    return column + length if column < 0 else column


@routine
def start_weak(channel: Diagonals, state: Weak, prior: Beliefs) -> None:
    length, variances = state.length, splat(0.0)
    for d in range(channel.size[1], channel.size[0]):
        store(channel.values[d], length, load(channel.values[d], 0))
    for t in range(0, length, LANES):
        by_row = by_column = splat(channel.even_power[0])
        for d in range(channel.size[1], 0 if channel.even_power[0] else channel.size[0]):
            by_row += power(load(channel.values[d], column_of(channel, d, t, length)))
            by_column += power(load(channel.values[d], t))
        store(state.row_power, t, by_row)
        store(state.column_power, t, by_column)
        store(state.mean, t, load(prior.prior_mean, t))
        store(state.scaled, t, 0j)
        store(state.correction, t, 0j)
        store(state.interference, t, 0j)
        variances += first_real(load(prior.prior_variance, t), length - t)
    state.means[VARIANCE], state.means[REACTION] = total(variances) / length, 0.0


@inline
def weak_interference(channel: Diagonals, state: Weak, damping: float, t: int, afresh: bool) -> tuple[Vec, Vec]:
    """Its mean and its variance in rows t to t + 15."""
    row_power, one, other = load(state.row_power, t), splat(0j), splat(0j)
    reaction = load(state.scaled, t) * (row_power * state.means[REACTION])
    correction = fma(load(state.correction, t), 1 - damping, reaction)
    store(state.correction, t, correction)
    if afresh:
        for d in range(channel.size[1], channel.size[0]):
            column = column_of(channel, d, t, state.length)
            one, other = other, fma(load(channel.values[d], column), load(state.mean, column), one)  # two sums at once
        store(state.interference, t, one + other - correction)
    return load(state.interference, t), row_power * state.means[SENT_VARIANCE]


@inline
def weak_evidence(channel: Diagonals, state: Weak, t: int, afresh: bool) -> tuple[Vec, Vec]:
    """Its precision times its mean, and its precision, in columns t to t + 15."""
    precision = load(state.column_power, t) * state.means[INVERSE_SPREAD]
    if afresh:
        one, other = load(state.mean, t) * precision, splat(0j)
        for d in range(channel.size[1], channel.size[0]):
            one, other = other, fma(conj(load(channel.values[d], t)), load(state.scaled, t + channel.shift[d]), one)
        store(state.evidence, t, one + other)
    return load(state.evidence, t), precision
