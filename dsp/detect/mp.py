"""Message passing: the paper's Algorithm 1, on the cyclic diagonals of the symbol-domain channel.

An observation node uses only the mean and variance of each pmf that it is sent, and damping is linear in the pmf, so an
edge carries those two in place of the pmf with no change to the result. Each sum over "all edges but this one" is the
total less this edge's own term.
"""

import math
from typing import NamedTuple

from dsp.arrays import FloatArray
from dsp.detect.alphabet import Alphabet, Beliefs, posterior, with_prior
from dsp.detect.diagonals import Diagonals
from dsp.detect.tuning import Tuning
from dsp.kernels.compile import inline, routine
from dsp.kernels.functions import Signal, clear, copy, first, first_real, repeat, zeros
from dsp.kernels.simd import (
    LANES,
    Vec,
    conj,
    fma,
    imag,
    join,
    load,
    maximum,
    minimum,
    power,
    real,
    splat,
    store,
    total,
    where_above,
)

_PATIENCE = 4


class Messages(NamedTuple):
    """The state of message passing. Edges are indexed by diagonal and column."""

    length: int
    mean: Signal  # of each edge's pmf
    variance: FloatArray
    residual: Signal  # by row, twice over: the observation less every edge's mean
    spread: FloatArray  # by row, twice over: the noise plus every edge's variance
    edge_pull: Signal  # by diagonal, for the 16 columns in hand
    edge_weight: FloatArray
    pull: Signal  # by column: the evidence of all edges
    weight: FloatArray


def messages(length: int, capacity: int) -> Messages:
    edges = zeros(capacity, 2, length), zeros(capacity, length)
    rows = zeros(2, 2 * length), zeros(2 * length)
    return Messages(
        length, *edges, *rows, zeros(2, capacity * LANES), zeros(capacity * LANES), zeros(2, length), zeros(length)
    )


@routine
def _observe(channel: Diagonals, state: Messages, observed: Signal, noise: float) -> None:
    """Total each row's interference."""
    length, residual, spread = state.length, state.residual, state.spread
    clear(residual, 2 * length + LANES)
    for t in range(0, 2 * length + LANES, LANES):
        store(spread, t, 0.0)
    for d in range(channel.size[0]):
        values, mean, variance, shift = channel.values[d], state.mean[d], state.variance[d], channel.shift[d]
        for t in range(0, length, LANES):
            h = load(values, t)
            store(residual, t + shift, fma(h, load(mean, t), load(residual, t + shift)))
            store(spread, t + shift, fma(power(h), load(variance, t), load(spread, t + shift)))
    for t in range(0, length, LANES):
        store(residual, t, first(load(observed, t), length - t) - load(residual, t) - load(residual, t + length))
        store(spread, t, load(spread, t) + load(spread, t + length) + noise)
    repeat(residual, length)
    for t in range(0, length, LANES):
        store(spread, length + t, load(spread, t))


@inline
def _believe(channel: Diagonals, state: Messages, noise: float, t: int) -> None:
    """Gather the evidence of every edge into columns t to t + 15."""
    pull, weight = splat(0j), splat(0.0)
    for d in range(channel.size[0]):
        h, row = load(channel.values[d], t), t + channel.shift[d]
        strength = power(h)
        precision = 1 / maximum(load(state.spread, row) - strength * load(state.variance[d], t), noise)
        edge_weight = strength * precision
        edge_pull = fma(edge_weight, load(state.mean[d], t), conj(h) * load(state.residual, row) * precision)
        store(state.edge_pull, d * LANES, edge_pull)
        store(state.edge_weight, d * LANES, edge_weight)
        pull += edge_pull
        weight += edge_weight
    store(state.pull, t, pull)
    store(state.weight, t, weight)


@inline
def _send(alphabet: Alphabet, state: Messages, prior: Beliefs, count: int, damping: float, t: int) -> None:
    """Update the pmf on every edge of columns t to t + 15, from the evidence of the column's other edges."""
    pull, weight = with_prior(prior, load(state.pull, t), load(state.weight, t), t)
    for d in range(count):
        others = pull - load(state.edge_pull, d * LANES), weight - load(state.edge_weight, d * LANES)
        mean, variance, _ = posterior(alphabet, others[0], others[1])
        old_mean, old_variance = load(state.mean[d], t), load(state.variance[d], t)
        change = mean - old_mean
        store(state.mean[d], t, fma(change, damping, old_mean))
        # The variance of the mixture of the old and the new pmf.
        store(state.variance[d], t, fma(fma(power(change), damping, old_variance), 1 - damping, damping * variance))


@inline
def _tanh(x: Vec) -> Vec:
    """Lambert's continued fraction to seven terms, which is within 1e-4 of tanh and reaches 1 at the limit."""
    x = minimum(maximum(x, -4.97), 4.97)
    x2 = x * x
    return (
        x * fma(fma(x2 + 378, x2, 17325.0), x2, 135135.0) / fma(fma(fma(x2, 28.0, 3150.0), x2, 62370.0), x2, 135135.0)
    )


@inline
def _send_qpsk(state: Messages, prior: Beliefs, count: int, damping: float, t: int) -> None:
    """`_send` for QPSK, whose mean is a tanh on each axis and fixes its variance."""
    pull = (load(state.pull, t) + load(prior.prior_pull, t)) * math.sqrt(2)
    for d in range(count):
        others = fma(load(state.edge_pull, d * LANES), -math.sqrt(2), pull)
        mean = join(_tanh(real(others)), _tanh(imag(others)))
        mean = fma(mean, damping * math.sqrt(0.5), load(state.mean[d], t) * (1 - damping))
        store(state.mean[d], t, mean)
        store(state.variance[d], t, 1 - power(mean))


@routine
def _sweep(
    alphabet: Alphabet, channel: Diagonals, state: Messages, prior: Beliefs, noise: float, tuning: Tuning
) -> int:
    """Update every edge's pmf. Returns the number of symbols whose likeliest point has probability `gamma` or more."""
    unsure = splat(0.0)
    for t in range(0, state.length, LANES):
        _believe(channel, state, noise, t)
        if tuning.shortcuts and len(alphabet.levels) == 2:
            _send_qpsk(state, prior, channel.size[0], tuning.damping, t)
        else:
            _send(alphabet, state, prior, channel.size[0], tuning.damping, t)
    for t in range(0, state.length, LANES):
        pull, weight = with_prior(prior, load(state.pull, t), load(state.weight, t), t)
        peak = posterior(alphabet, pull, weight)[2]
        unsure += first_real(where_above(tuning.gamma, peak, 1.0, 0.0), state.length - t)
    return state.length - int(total(unsure))


@routine
def message_passing(
    alphabet: Alphabet,
    channel: Diagonals,
    state: Messages,
    observed: Signal,
    noise: float,
    tuning: Tuning,
    out: Beliefs,
) -> int:
    """Starting from the prior in `out`, put there the evidence of the iteration with the best η. Returns the number of
    iterations run."""
    length, best, best_at = state.length, -1, 0
    for d in range(channel.size[0]):
        for t in range(0, length, LANES):
            store(state.mean[d], t, load(out.prior_mean, t))
            store(state.variance[d], t, load(out.prior_variance, t))
    for iteration in range(1, tuning.iterations + 1):
        _observe(channel, state, observed, noise)
        sure = _sweep(alphabet, channel, state, out, noise, tuning)
        if sure > best:
            best, best_at = sure, iteration
            copy(state.pull, out.pull, length)
            for t in range(0, length, LANES):
                store(out.weight, t, load(state.weight, t))
        # A symbol or two near a boundary would keep η under 1 to the end, with no decision changing.
        stalled = tuning.shortcuts and iteration - best_at >= _PATIENCE and sure == best > 0.985 * length
        if sure == length or sure < best - tuning.epsilon * length or stalled:
            return iteration
    return tuning.iterations
