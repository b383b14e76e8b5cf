"""Linear MMSE where each symbol has its own prior variance, as with pilots or a decoder's feedback.

With the prior's means x̄ and variances D, and C = H Θ^H D Θ H^H + σ²·I, the posterior means are x̄ + D·z for
z = Θ H^H C⁻¹ (r − H Θ^H x̄), which conjugate gradients find. Each symbol's precision is taken from the equaliser with
one variance for the block: the one that leaves the same posterior variance on average, as in expectation propagation.
"""

from dsp.detect.alphabet import Beliefs
from dsp.detect.basis import Basis, demodulate, modulate
from dsp.detect.krylov import Krylov, conjugate_step
from dsp.detect.taps import Taps, convolve, transpose
from dsp.kernels.compile import routine
from dsp.kernels.functions import Signal, clear, copy, first, first_real, mean_power
from dsp.kernels.simd import LANES, conj, fma, load, real, splat, store, total

POOLING_STEPS = 4
"""Of `pooled_variance` and the precisions in turn. Each leaves about a fifth of the error in them."""


@routine
def is_uneven(beliefs: Beliefs) -> bool:
    for t in range(1, beliefs.length):  # noqa: SIM110, since Numba has no generators
        if beliefs.prior_variance[t] != beliefs.prior_variance[0]:
            return True
    return False


@routine
def pooled_variance(beliefs: Beliefs) -> float:
    variances, weights = splat(0.0), splat(0.0)
    for t in range(0, beliefs.length, LANES):
        own = load(beliefs.prior_variance, t)
        weight = first_real(1 / (1 + load(beliefs.precision, t) * own), beliefs.length - t)
        variances, weights = variances + weight * own, weights + weight
    return total(variances) / total(weights)


@routine
def solve_uneven(
    basis: Basis, channel: Taps, work: Krylov, received: Signal, noise: float, tolerance: float, out: Beliefs
) -> None:
    """Set the evidence's `precision_mean` for its `precision`. It may be off by the share `tolerance` of its noise."""
    length, remainder, direction, filtered, matched = (
        work.length,
        work.remainder,
        work.direction,
        out.precision_mean,
        out.mean,
    )
    transpose(channel, work.adjoint, work.product)
    modulate(basis, out.prior_mean, work.matched)
    convolve(channel, work.matched, work.product)
    precisions = splat(0.0)
    for t in range(0, length, LANES):
        store(remainder, t, first(load(received, t) - load(work.product, t), length - t))
        precisions += first_real(load(out.precision, t), length - t)
    precision = total(precisions) / length
    # What is left unsolved reaches the posterior means amplified by 1 / (4σ²) at most.
    enough = tolerance * noise * precision / (1 + precision) ** 2
    left = reach = mean_power(remainder, length)
    copy(remainder, direction, length)
    clear(filtered, length)
    for _ in range(4 * length):
        convolve(work.adjoint, direction, work.matched)
        demodulate(basis, work.matched, matched)
        curvature = splat(0.0)
        for t in range(0, length, LANES):
            weighted = first(load(matched, t) * load(out.prior_variance, t), length - t)
            store(work.product, t, weighted)
            curvature += first_real(real(weighted * conj(load(matched, t))), length - t)
        modulate(basis, work.product, work.matched)
        convolve(channel, work.matched, work.product)
        step = left / max(total(curvature) / length + noise * reach, 1e-30)
        for t in range(0, length, LANES):
            store(filtered, t, fma(load(matched, t), step, load(filtered, t)))
            store(work.product, t, fma(load(direction, t), noise, load(work.product, t)))
        left, reach = conjugate_step(work, step, left, enough)
        if not left > enough:
            break
    for t in range(0, length, LANES):
        own = load(out.precision, t)
        store(filtered, t, load(out.prior_mean, t) * own + load(filtered, t) * (1 + own * load(out.prior_variance, t)))
