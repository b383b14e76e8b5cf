"""Message passing: the paper's Algorithm 1, on the cyclic diagonals of the symbol-domain channel.

An observation node uses only the mean and variance of each pmf that it is sent, and damping is linear in the pmf, so an
edge carries those two in place of the pmf with no change to the result. Each sum over "all edges but this one" is the
total less this edge's own term. Edges hold them as the observation sees them, times h and |h|², so those totals are
plain sums.
"""

from typing import NamedTuple

from dsp.arrays import FloatArray
from dsp.detect.alphabet import Alphabet, Beliefs, posterior, with_prior
from dsp.detect.diagonals import Diagonals
from dsp.detect.tuning import Tuning
from dsp.kernels.compile import inline, routine
from dsp.kernels.functions import Signal, copy, first_real, repeat, zeros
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
_SATURATED = 2.5786
"""Where the continued fraction for tanh(√2 · x) reaches 1."""


class Messages(NamedTuple):
    """The state of message passing. Edges are indexed by diagonal and column, and wrap around by one vector."""

    length: int
    mean: Signal  # of each edge's pmf, times h
    variance: FloatArray  # times |h|²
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
    length, count = state.length, channel.size[0]
    for d in range(count):
        store(state.mean[d], length, load(state.mean[d], 0))
        store(state.variance[d], length, load(state.variance[d], 0))
    for t in range(0, length, LANES):
        residual, spread = load(observed, t), splat(noise)
        for d in range(count):
            column = t - channel.shift[d]
            column += length if column < 0 else 0
            residual -= load(state.mean[d], column)
            spread += load(state.variance[d], column)
        store(state.residual, t, residual)
        store(state.spread, t, spread)
    repeat(state.residual, length)
    for t in range(0, length, LANES):
        store(state.spread, length + t, load(state.spread, t))


@inline
def _believe(channel: Diagonals, state: Messages, noise: float, t: int, weighing: bool) -> None:
    """Gather the evidence of every edge into columns t to t + 15. QPSK needs no `weighing` of single edges."""
    pull, weight = splat(0j), splat(0.0)
    for d in range(channel.size[0]):
        h, row = load(channel.values[d], t), t + channel.shift[d]
        precision = 1 / maximum(load(state.spread, row) - load(state.variance[d], t), noise)
        edge_pull = conj(h) * (load(state.residual, row) + load(state.mean[d], t)) * precision
        store(state.edge_pull, d * LANES, edge_pull)
        pull += edge_pull
        weight = fma(power(h), precision, weight)
        if weighing:
            store(state.edge_weight, d * LANES, power(h) * precision)
    store(state.pull, t, pull)
    store(state.weight, t, weight)


@inline
def _send(alphabet: Alphabet, channel: Diagonals, state: Messages, prior: Beliefs, damping: float, t: int) -> None:
    """Update the pmf on every edge of columns t to t + 15, from the evidence of the column's other edges."""
    pull, weight = with_prior(prior, load(state.pull, t), load(state.weight, t), t)
    for d in range(channel.size[0]):
        others = pull - load(state.edge_pull, d * LANES), weight - load(state.edge_weight, d * LANES)
        mean, variance, _ = posterior(alphabet, others[0], others[1])
        h, old_mean, old_variance = load(channel.values[d], t), load(state.mean[d], t), load(state.variance[d], t)
        change = h * mean - old_mean
        store(state.mean[d], t, fma(change, damping, old_mean))
        # The variance of the mixture of the old and the new pmf.
        mixed = fma(fma(power(change), damping, old_variance), 1 - damping, damping * variance * power(h))
        store(state.variance[d], t, mixed)


@inline
def _qpsk_axis(pull: Vec, damping: float) -> Vec:
    """damping · tanh(√2 · pull) / √2, by Lambert's continued fraction to five terms, which is within 0.2% of it and
    reaches its limit."""
    x = minimum(maximum(pull, -_SATURATED), _SATURATED)
    x2 = x * x
    return x * fma(fma(x2, damping / 15, damping * 3.5), x2, damping * 15.75) / fma(x2 + 14, x2, 15.75)


@inline
def _send_qpsk(channel: Diagonals, state: Messages, prior: Beliefs, damping: float, t: int) -> None:
    """`_send` for QPSK, whose mean is a tanh on each axis and fixes its variance."""
    pull = load(state.pull, t) + load(prior.prior_pull, t)
    for d in range(channel.size[0]):
        h, others = load(channel.values[d], t), pull - load(state.edge_pull, d * LANES)
        new = join(_qpsk_axis(real(others), damping), _qpsk_axis(imag(others), damping))
        mean = fma(h, new, load(state.mean[d], t) * (1 - damping))
        store(state.mean[d], t, mean)
        store(state.variance[d], t, power(h) - power(mean))


@routine
def _sweep(
    alphabet: Alphabet, channel: Diagonals, state: Messages, prior: Beliefs, noise: float, tuning: Tuning
) -> int:
    """Update every edge's pmf. Returns the number of symbols whose likeliest point has probability `gamma` or more."""
    unsure = splat(0.0)
    for t in range(0, state.length, LANES):
        if tuning.shortcuts and len(alphabet.levels) == 2:
            _believe(channel, state, noise, t, False)
            _send_qpsk(channel, state, prior, tuning.damping, t)
        else:
            _believe(channel, state, noise, t, True)
            _send(alphabet, channel, state, prior, tuning.damping, t)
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
            h = load(channel.values[d], t)
            store(state.mean[d], t, h * load(out.prior_mean, t))
            store(state.variance[d], t, power(h) * load(out.prior_variance, t))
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
