"""Message passing: the paper's Algorithm 1, on the cyclic diagonals of the symbol-domain channel.

An observation node uses only the mean and variance of each pmf that it is sent, and damping is linear in the pmf, so an
edge carries those two in place of the pmf with no change to the result. Each sum over "all edges but this one" is the
total less this edge's own term. Edges hold them as the observation sees them, times h and |h|², so those totals are
plain sums.
"""

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.detect.advice import check_detector
from dsp.detect.alphabet import Alphabet, Beliefs, alphabet, posterior, with_prior
from dsp.detect.basis import Basis, basis, demodulate
from dsp.detect.batch import Batch, read_block, write_block
from dsp.detect.channel import Channel
from dsp.detect.diagonals import Diagonals, build, diagonals
from dsp.detect.evidence import Evidence
from dsp.detect.parameters import DetectorParameters, parameters_of
from dsp.detect.taps import Taps
from dsp.detect.weak import (
    INVERSE_SPREAD,
    REACTION,
    SENT_VARIANCE,
    VARIANCE,
    Weak,
    column_of,
    send_to_columns,
    send_to_rows,
    start_weak,
    weak,
)
from dsp.kernels.compile import fixed_kernel, inline, routine, shared
from dsp.kernels.functions import Signal, copy, first_real, mean_power, repeat, zeros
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
from dsp.kernels.struct import Struct
from dsp.kernels.workspace import growing
from dsp.prior import Prior
from dsp.settings import DetectorSettings
from dsp.waveforms import Waveform

DAMPING, ITERATIONS = 0.6, 20
"""The paper's."""
_PATIENCE, _NEARLY_ALL = 4, 0.985
"""A symbol or two near a boundary would keep η under 1 to the end, with no decision changing. So MP stops once η has
stood for this many iterations above this."""
_WEAK = 0.3
"""A diagonal with under this share of the noise's power is left to `weak`. The BER then moves by a few percent,
and at three times this share by a tenth."""
_SETTLED, _WEAK_PERIOD = 0.7, 3
"""Once η is above the first, the weak diagonals' messages are renewed only every so many iterations. The BER moves by a
percent or two."""
_SATURATED = 2.5786
"""Where the continued fraction for tanh(√2 · x) reaches 1."""


class Messages(Struct):
    """The state of message passing. Edges are indexed by diagonal and column, and wrap around by one vector."""

    length: int
    mean: Signal  # of each edge's pmf, times h
    variance: FloatArray  # times |h|²
    residual: Signal  # by row, twice over: the observation less every edge's mean
    spread: FloatArray  # by row, twice over: the noise plus every edge's variance
    edge_precision_mean: Signal  # by diagonal, for the 16 columns in hand
    edge_precision: FloatArray
    precision_mean: Signal  # by column: the evidence of all edges
    precision: FloatArray
    weak: Weak


def messages(length: int, capacity: int) -> Messages:
    edges = zeros(capacity, 2, length), zeros(capacity, length)
    rows = zeros(2, 2 * length), zeros(2 * length)
    return Messages(
        length,
        *edges,
        *rows,
        zeros(2, capacity * LANES),
        zeros(capacity * LANES),
        zeros(2, length),
        zeros(length),
        weak(length),
    )


@routine
def _observe(
    channel: Diagonals, state: Messages, observed: Signal, noise: float, damping: float, afresh: bool, is_silent: bool
) -> None:
    """Total each row's interference, that of the weak diagonals `afresh`. It `is_silent` if every mean is still 0."""
    length, count, inverses = state.length, channel.size[1], splat(0.0)
    for d in range(count):
        store(state.mean[d], length, load(state.mean[d], 0))
        store(state.variance[d], length, load(state.variance[d], 0))
    send_to_rows(channel, state.weak, damping, afresh, is_silent)
    for t in range(0, length, LANES):
        residual = load(observed, t) - load(state.weak.interference, t)
        spread = load(state.weak.row_power, t) * state.weak.means[SENT_VARIANCE] + noise
        for d in range(np.uintp(count)):
            column = column_of(channel, d, t, length)
            residual -= load(state.mean[d], column)
            spread += load(state.variance[d], column)
        store(state.residual, t, residual)
        store(state.spread, t, spread)
        if afresh:
            inverse = 1 / maximum(spread, noise)
            store(state.weak.scaled, t, residual * inverse)
            inverses += first_real(inverse, length - t)
    if afresh:
        state.weak.means[INVERSE_SPREAD] = total(inverses) / length
        send_to_columns(channel, state.weak)
    repeat(state.residual, length)
    for t in range(0, length, LANES):
        store(state.spread, length + t, load(state.spread, t))


@inline
def _believe(channel: Diagonals, state: Messages, noise: float, t: int, weighing: bool) -> None:
    """Gather the evidence of every edge into columns t to t + 15. QPSK needs no `weighing` of single edges."""
    precision_mean, precision = load(state.weak.evidence, t), load(state.weak.precision, t)
    for d in range(np.uintp(channel.size[1])):
        h, row = load(channel.values[d], t), t + channel.shift[d]
        inverse = 1 / maximum(load(state.spread, row) - load(state.variance[d], t), noise)
        edge_precision_mean = conj(h) * (load(state.residual, row) + load(state.mean[d], t)) * inverse
        store(state.edge_precision_mean, d * LANES, edge_precision_mean)
        precision_mean += edge_precision_mean
        precision = fma(power(h), inverse, precision)
        if weighing:
            store(state.edge_precision, d * LANES, power(h) * inverse)
    store(state.precision_mean, t, precision_mean)
    store(state.precision, t, precision)


@inline
def _send(alphabet: Alphabet, channel: Diagonals, state: Messages, prior: Beliefs, damping: float, t: int) -> None:
    """Update the pmf on every edge of columns t to t + 15, from the evidence of the column's other edges."""
    precision_mean, precision = with_prior(prior, load(state.precision_mean, t), load(state.precision, t), t)
    for d in range(channel.size[1]):
        others = (
            precision_mean - load(state.edge_precision_mean, d * LANES),
            precision - load(state.edge_precision, d * LANES),
        )
        mean, variance, _ = posterior(alphabet, others[0], others[1])
        h, old_mean, old_variance = load(channel.values[d], t), load(state.mean[d], t), load(state.variance[d], t)
        change = h * mean - old_mean
        store(state.mean[d], t, fma(change, damping, old_mean))
        # The variance of the mixture of the old and the new pmf.
        mixed = fma(fma(power(change), damping, old_variance), 1 - damping, damping * variance * power(h))
        store(state.variance[d], t, mixed)


@inline
def _qpsk_axis(precision_mean: Vec, damping: float) -> Vec:
    """damping · tanh(√2 · precision_mean) / √2, by Lambert's continued fraction to five terms, which is within 0.2% of
    it and reaches its limit."""
    x = minimum(maximum(precision_mean, -_SATURATED), _SATURATED)
    x2 = x * x
    return x * fma(fma(x2, damping / 15, damping * 3.5), x2, damping * 15.75) / fma(x2 + 14, x2, 15.75)


@inline
def _send_qpsk(channel: Diagonals, state: Messages, prior: Beliefs, damping: float, t: int) -> None:
    """`_send` for QPSK, whose mean is a tanh on each axis and fixes its variance."""
    precision_mean = load(state.precision_mean, t) + load(prior.prior_precision_mean, t)
    for d in range(np.uintp(channel.size[1])):
        h, others = load(channel.values[d], t), precision_mean - load(state.edge_precision_mean, d * LANES)
        new = join(_qpsk_axis(real(others), damping), _qpsk_axis(imag(others), damping))
        mean = fma(h, new, load(state.mean[d], t) * (1 - damping))
        store(state.mean[d], t, mean)
        store(state.variance[d], t, power(h) - power(mean))


@routine
def _sweep(
    alphabet: Alphabet,
    channel: Diagonals,
    state: Messages,
    prior: Beliefs,
    noise: float,
    parameters: DetectorParameters,
) -> int:
    """Update every edge's pmf. Returns the number of symbols whose likeliest point has probability `gamma` or more."""
    unsure, variances, changes, damping = splat(0.0), splat(0.0), splat(0.0), parameters.damping
    for t in range(0, state.length, LANES):
        if parameters.shortcuts and len(alphabet.levels) == 2:
            _believe(channel, state, noise, t, False)
            _send_qpsk(channel, state, prior, damping, t)
        else:
            _believe(channel, state, noise, t, True)
            _send(alphabet, channel, state, prior, damping, t)
    for t in range(0, state.length, LANES):
        precision_mean, precision = with_prior(prior, load(state.precision_mean, t), load(state.precision, t), t)
        mean, variance, peak = posterior(alphabet, precision_mean, precision)
        change = mean - load(state.weak.mean, t)
        store(state.weak.mean, t, fma(change, damping, load(state.weak.mean, t)))
        variances += first_real(variance, state.length - t)
        changes += first_real(power(change), state.length - t)
        unsure += first_real(where_above(parameters.gamma, peak, 1.0, 0.0), state.length - t)
    means = state.weak.means
    means[REACTION] = damping * total(variances) / state.length
    means[VARIANCE] = (1 - damping) * (means[VARIANCE] + damping * total(changes) / state.length) + means[REACTION]
    return state.length - int(total(unsure))


@routine
def message_passing(
    alphabet: Alphabet,
    channel: Diagonals,
    state: Messages,
    observed: Signal,
    noise: float,
    parameters: DetectorParameters,
    out: Beliefs,
) -> int:
    """Starting from the prior in `out`, put there the evidence of the iteration with the best η. Returns the number of
    iterations run."""
    length, best, best_at = state.length, -1, 0
    for d in range(channel.size[1]):
        for t in range(0, length, LANES):
            h = load(channel.values[d], t)
            store(state.mean[d], t, h * load(out.prior_mean, t))
            store(state.variance[d], t, power(h) * load(out.prior_variance, t))
    start_weak(channel, state.weak, out)
    has_no_prior, age = mean_power(out.prior_mean, length) == 0, 0
    for iteration in range(1, parameters.iterations + 1):
        age = (age + 1) % _WEAK_PERIOD if best > _SETTLED * length else 0
        _observe(channel, state, observed, noise, parameters.damping, age == 0, iteration == 1 and has_no_prior)
        sure = _sweep(alphabet, channel, state, out, noise, parameters)
        if sure > best:
            best, best_at = sure, iteration
            copy(state.precision_mean, out.precision_mean, length)
            for t in range(0, length, LANES):
                store(out.precision, t, load(state.precision, t))
        stalled = parameters.shortcuts and iteration - best_at >= _PATIENCE and sure == best > _NEARLY_ALL * length
        if sure == length or sure < best - parameters.epsilon * length or stalled:
            return iteration
    return parameters.iterations


class Workspace(Struct):
    alphabet: Alphabet
    basis: Basis
    diagonals: Diagonals
    messages: Messages
    observed: Signal


@growing
def workspace(waveform: Waveform, taps: int) -> Workspace:
    length = waveform.block_length
    sparse = diagonals(length, taps)
    state = messages(length, len(sparse.shift))
    return Workspace(alphabet(waveform.constellation), basis(waveform), sparse, state, zeros(2, length))


def parameters(settings: DetectorSettings) -> DetectorParameters:
    return parameters_of(settings, DAMPING, ITERATIONS)


@shared
def detect_block(
    work: Workspace, channel: Taps, received: Signal, noise: float, parameters: DetectorParameters, out: Beliefs
) -> int:
    """Fill in the evidence of `out` from its prior. Returns the iterations."""
    budget, weak_power = parameters.prune * noise, _WEAK * parameters.shortcuts * noise
    left_out = build(work.basis, channel, parameters.doppler_taps, budget, weak_power, work.diagonals)
    demodulate(work.basis, received, work.observed)
    return message_passing(
        work.alphabet, work.diagonals, work.messages, work.observed, noise + left_out, parameters, out
    )


@fixed_kernel
def _detect(work: Workspace, parameters: DetectorParameters, batch: Batch) -> None:
    for block in range(len(batch.blocks)):
        taps, noise = read_block(batch, block)
        write_block(batch, block, detect_block(work, taps, batch.received, noise, parameters, batch.beliefs))


def detect(
    blocks: ComplexArray, channel: Channel, waveform: Waveform, prior: Prior, settings: DetectorSettings
) -> Evidence:
    check_detector(waveform, settings)
    out = Evidence.empty(*blocks.shape)
    _detect(workspace(waveform, channel.capacity), parameters(settings), Batch.of(blocks, channel, prior, out))
    return out
