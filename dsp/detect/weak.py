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
from dsp.kernels.functions import Signal, first_real, repeat, zeros
from dsp.kernels.simd import LANES, fma, load, power, splat, store, total
from dsp.kernels.struct import Struct
from dsp.kernels.tiles import TILE, add_products, empty_tile, put_tile, wrap

VARIANCE, REACTION, INVERSE_SPREAD, SENT_VARIANCE = range(4)


class Weak(Struct):
    length: int
    means: FloatArray  # over the block: v; its new share, for the correction; 1 / spread; v as last sent
    mean: Signal  # x̄, wrapping around by one tile
    scaled: Signal  # s, twice over
    correction: Signal
    interference: Signal  # as last sent to the rows
    evidence: Signal  # and to the columns
    precision: FloatArray  # of that evidence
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
        precision=zeros(length),
        row_power=zeros(length),
        column_power=zeros(length),
    )


@inline
def column_of(channel: Diagonals, d: int, t: int, length: int) -> int:
    """Where diagonal d crosses row t."""
    column = t - channel.shift[np.uintp(d)]
    return column + length if column < 0 else column


@routine
def start_weak(channel: Diagonals, state: Weak, prior: Beliefs) -> None:
    length, variances = state.length, splat(0.0)
    for d in range(channel.size[1], channel.size[0]):
        wrap(channel.values[d], length)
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


@routine
def send_to_rows(channel: Diagonals, state: Weak, damping: float, afresh: bool, is_silent: bool) -> None:
    """Set `interference`, if `afresh`. It `is_silent` if every mean is still 0."""
    length, is_renewed = state.length, afresh and not is_silent
    if afresh:
        state.means[SENT_VARIANCE] = state.means[VARIANCE]
    wrap(state.mean, length)
    for t in range(0, length if is_renewed else 0, TILE):
        sums = empty_tile()
        for d in range(channel.size[1], channel.size[0]):
            column = column_of(channel, d, t, length)
            sums = add_products(sums, channel.values[np.uintp(d)], column, state.mean, column, False)
        put_tile(state.interference, t, sums)
    for t in range(0, length, LANES):
        reaction = load(state.scaled, t) * (load(state.row_power, t) * state.means[REACTION])
        correction = fma(load(state.correction, t), 1 - damping, reaction)
        store(state.correction, t, correction)
        if is_renewed:
            store(state.interference, t, load(state.interference, t) - correction)


@routine
def send_to_columns(channel: Diagonals, state: Weak) -> None:
    """Set `evidence` and `precision` from `scaled`."""
    repeat(state.scaled, state.length)
    for t in range(0, state.length, TILE):
        sums = empty_tile()
        for d in range(channel.size[1], channel.size[0]):
            row = t + channel.shift[np.uintp(d)]
            sums = add_products(sums, channel.values[np.uintp(d)], t, state.scaled, row, True)
        put_tile(state.evidence, t, sums)
    for t in range(0, state.length, LANES):
        precision = load(state.column_power, t) * state.means[INVERSE_SPREAD]
        store(state.precision, t, precision)
        store(state.evidence, t, fma(load(state.mean, t), precision, load(state.evidence, t)))
