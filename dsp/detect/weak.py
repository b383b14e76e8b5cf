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
from dsp.kernels.simd import LANES, Vec, conj, fma, load, power, splat, store, total
from dsp.kernels.struct import Struct

VARIANCE, REACTION, INVERSE_SPREAD, SENT_VARIANCE = range(4)
_Tile = tuple[Vec, Vec, Vec, Vec]
_TILE = 4 * LANES
"""Rows or columns at a time. The diagonals outgrow the first cache, and come quicker from the second in runs."""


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


@inline
def _wrap(signal: Signal, length: int) -> None:
    for t in range(0, _TILE, LANES):
        store(signal, length + t, load(signal, t))


@routine
def start_weak(channel: Diagonals, state: Weak, prior: Beliefs) -> None:
    length, variances = state.length, splat(0.0)
    for d in range(channel.size[1], channel.size[0]):
        _wrap(channel.values[d], length)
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
def _add_products(sums: _Tile, values: Signal, at: int, signal: Signal, start: int, is_adjoint: bool) -> _Tile:
    a, b = load(values, at), load(values, at + LANES)
    c, d = load(values, at + 2 * LANES), load(values, at + 3 * LANES)
    if is_adjoint:
        a, b, c, d = conj(a), conj(b), conj(c), conj(d)
    return (
        fma(a, load(signal, start), sums[0]),
        fma(b, load(signal, start + LANES), sums[1]),
        fma(c, load(signal, start + 2 * LANES), sums[2]),
        fma(d, load(signal, start + 3 * LANES), sums[3]),
    )


@inline
def _put(signal: Signal, t: int, tile: _Tile) -> None:
    for index in range(len(tile)):
        store(signal, t + index * LANES, tile[index])


@routine
def send_to_rows(channel: Diagonals, state: Weak, damping: float, afresh: bool, is_silent: bool) -> None:
    """Set `interference`, if `afresh`. It `is_silent` if every mean is still 0."""
    length, is_renewed = state.length, afresh and not is_silent
    if afresh:
        state.means[SENT_VARIANCE] = state.means[VARIANCE]
    _wrap(state.mean, length)
    for t in range(0, length if is_renewed else 0, _TILE):
        sums = splat(0j), splat(0j), splat(0j), splat(0j)
        for d in range(channel.size[1], channel.size[0]):
            column = column_of(channel, d, t, length)
            sums = _add_products(sums, channel.values[np.uintp(d)], column, state.mean, column, False)
        _put(state.interference, t, sums)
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
    for t in range(0, state.length, _TILE):
        sums = splat(0j), splat(0j), splat(0j), splat(0j)
        for d in range(channel.size[1], channel.size[0]):
            row = t + channel.shift[np.uintp(d)]
            sums = _add_products(sums, channel.values[np.uintp(d)], t, state.scaled, row, True)
        _put(state.evidence, t, sums)
    for t in range(0, state.length, LANES):
        precision = load(state.column_power, t) * state.means[INVERSE_SPREAD]
        store(state.precision, t, precision)
        store(state.evidence, t, fma(load(state.mean, t), precision, load(state.evidence, t)))
