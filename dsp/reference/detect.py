"""The detectors, for one block in the symbol domain: observed = channel · sent + noise.

`channel` is (K, K), `observed` is (K,), `noise` is the variance σ², and `points` (Q,) is the constellation. A `prior`
is that of this block alone, (K,).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.prior import Prior

_CERTAIN = 1e-10
"""Stands in for a pilot's variance of 0."""
_MOST_DIVERGENCE = 0.9
"""EP divides by 1 − α, and the constellation can give an α of 1 or more."""
_LEAST_VARIANCE = 1e-7
"""Of EP's prior: what float32 resolves."""
_DEVIATIONS = 3
"""The mean power of K samples of noise is seldom more than this many times 1/√K too high."""


class Decision(NamedTuple):
    """sent = symbols + an error of these `variances`, apart from each symbol's own prior. The `labels` include the
    prior. All three are (K,)."""

    labels: IntArray
    symbols: ComplexArray
    variances: FloatArray
    iterations: int


def log_prior(points: ComplexArray, prior: Prior) -> FloatArray:
    """log p(x) = |x|² − |x − mean|² / variance + const, (K, Q). The first term makes mean 0 and variance 1 uniform."""
    points = points.astype(complex)
    score = abs(points) ** 2 - abs(points - prior.mean[:, None]) ** 2 / np.maximum(prior.variance, _CERTAIN)[:, None]
    return score - score.max(axis=1, keepdims=True)


def posterior(points: ComplexArray, symbols: ComplexArray, variances: FloatArray, prior: Prior) -> FloatArray:
    """The pmf (K, Q), p(x) ∝ prior(x) · exp(−|symbol − x|² / variance)."""
    distance = abs(symbols[:, None] - points.astype(complex)) ** 2
    return softmax(log_prior(points, prior) - distance / variances[:, None], axis=1)


def moments(points: ComplexArray, pmf: FloatArray) -> tuple[ComplexArray, FloatArray]:
    """The mean x̂ = Σ p(x)·x and the variance Σ p(x)·|x − x̂|², each (K,), of a pmf (K, Q)."""
    mean = pmf @ points.astype(complex)
    return mean, np.sum(pmf * abs(points - mean[:, None]) ** 2, axis=1)


def prior_variance(channel: ComplexArray, residual: ComplexArray, noise: float, claimed: float) -> float:
    """The block's one prior variance: as `claimed`, or up to 1 if the residual y − H·x̄, (K,), shows more:

    v = (mean |residual|² − σ²·(1 + 3/√K)) / (‖H‖²/K).
    """
    excess = np.mean(abs(residual) ** 2) - noise * (1 + _DEVIATIONS / np.sqrt(len(residual)))
    return float(max(claimed, _LEAST_VARIANCE, min(excess * len(residual) / np.sum(abs(channel) ** 2), 1.0)))


class LinearFilter:
    """W = (v·H^H H + σ²·I)⁻¹ H^H. With H^H H = V Λ V^H that is V (vΛ + σ²)⁻¹ V^H H^H, which serves for every v."""

    def __init__(self, channel: ComplexArray, noise: float) -> None:
        self._adjoint, self._noise = channel.conj().T, noise
        self._powers, self._vectors = np.linalg.eigh(self._adjoint @ channel)

    def __call__(self, residual: ComplexArray, variance: float) -> tuple[ComplexArray, FloatArray]:
        """z = W · residual and each symbol's gain μ = diag(W·H), both (K,)."""
        vectors, inverse = self._vectors, 1 / (variance * self._powers + self._noise)
        filtered = vectors @ (inverse * (vectors.conj().T @ (self._adjoint @ residual)))
        return filtered, abs(vectors) ** 2 @ (self._powers * inverse)


def mmse(
    channel: ComplexArray, observed: ComplexArray, noise: float, points: ComplexArray, prior: Prior | None = None
) -> Decision:
    """Unbiased linear MMSE. With the prior's means x̄ and variances D, and C = H·D·H^H + σ²·I:

    symbols = x̄ + H^H C⁻¹ (y − H·x̄) / μ,    variances = 1/μ − D,    μ = diag(H^H C⁻¹ H).
    """
    prior = prior or Prior(np.zeros(len(observed), complex), np.ones(len(observed)))
    covariance = (channel * prior.variance) @ channel.conj().T + noise * np.eye(len(observed))
    filters = np.linalg.solve(covariance, channel).conj()
    gain = np.sum(filters * channel, axis=0).real
    symbols, variances = prior.mean + (observed - channel @ prior.mean) @ filters / gain, 1 / gain - prior.variance
    return Decision(posterior(points, symbols, variances, prior).argmax(axis=1), symbols, variances, 1)


def expectation_propagation(
    channel: ComplexArray,
    observed: ComplexArray,
    noise: float,
    points: ComplexArray,
    prior: Prior | None = None,
    damping: float = 0.7,
    iterations: int = 10,
    pooled: bool = False,
) -> Decision:
    """EP with one prior variance a block and an exact linear step. If `pooled`, every μ is the block's mean μ.

    An iteration is `mmse` with that variance, giving r, and then the posterior's mean x̂ and variance u.
    With α = mean(u / variances), which is the mean of ∂x̂/∂r, the next prior is x̄ = (x̂ − α·r) / (1 − α) and
    v = mean(u) / (1 − α), damped. A symbol's α is at most 1 / its variance, so that one which has hardly been heard
    does not hand on its noise.
    """
    prior = prior or Prior(np.zeros(len(observed), complex), np.ones(len(observed)))
    mean, variance = prior.mean.astype(complex), float(prior.variance.mean(dtype=float))
    linear_filter = LinearFilter(channel, noise)
    for _ in range(iterations):
        residual = observed - channel @ mean
        variance = prior_variance(channel, residual, noise, variance)
        filtered, gain = linear_filter(residual, variance)
        gain = np.full_like(gain, gain.mean()) if pooled else gain
        symbols, variances = mean + filtered / gain, 1 / gain - variance
        pmf = posterior(points, symbols, variances, prior)
        estimate, spread = moments(points, pmf)
        slope = max(float(np.mean(spread / variances)), 1e-30)
        divergence = min(slope, _MOST_DIVERGENCE)
        own = np.minimum(divergence, 1 / variances)
        mean = mean + damping * ((estimate - own * symbols) / (1 - own) - mean)
        variance += damping * (float(spread.mean()) * divergence / slope / (1 - divergence) - variance)
    return Decision(pmf.argmax(axis=1), symbols, variances, iterations)


def message_passing(
    channel: ComplexArray,
    observed: ComplexArray,
    noise: float,
    points: ComplexArray,
    prior: Prior | None = None,
    damping: float = 0.6,
    iterations: int = 20,
    gamma: float = 0.99,
    epsilon: float = 0.2,
) -> Decision:
    """The paper's Algorithm 1, on an edge for each h = channel[row, column] that is not zero.

    A row takes its other edges as Gaussian interference of mean m and variance s, noise included, and so tells the
    column log p(x) = −|y − m − h·x|² / s. A column answers with the pmf of its prior and its other edges, of which a
    row needs only E x and E |x|². η is the share of symbols whose likeliest point has the probability `gamma`, and the
    result is that of the iteration with the best η: 1 / variance = Σ |h|²/s, and symbol = variance · Σ h*·(y − m)/s.
    """
    prior = prior or Prior(np.zeros(len(observed), complex), np.ones(len(observed)))
    rows, columns = np.nonzero(abs(channel) > 1e-9)
    h, points, best = channel[rows, columns], points.astype(complex), -1.0

    def total(index: IntArray, values: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(observed), *values.shape[1:]), values.dtype)
        np.add.at(sums, index, values)
        return sums

    first = prior.mean[columns].astype(complex)
    second = abs(first) ** 2 + prior.variance[columns]
    for iteration in range(1, iterations + 1):
        mean, variance = h * first, abs(h) ** 2 * (second - abs(first) ** 2)
        cleaned = observed[rows] - (total(rows, mean)[rows] - mean)
        spread = total(rows, variance)[rows] - variance + noise
        log_likelihood = -(abs(cleaned[:, None] - h[:, None] * points) ** 2) / spread[:, None]
        belief = total(columns, log_likelihood) + log_prior(points, prior)
        pmf = softmax(belief[columns] - log_likelihood, axis=1)
        first = damping * pmf @ points + (1 - damping) * first
        second = damping * pmf @ abs(points) ** 2 + (1 - damping) * second
        eta = float(np.mean(softmax(belief, axis=1).max(axis=1) >= gamma))
        if eta > best:
            best, labels, variances = eta, belief.argmax(axis=1), 1 / total(columns, abs(h) ** 2 / spread)
            symbols = variances * total(columns, h.conj() * cleaned / spread)
        if eta == 1 or eta < best - epsilon:
            return Decision(labels, symbols, variances, iteration)
    return Decision(labels, symbols, variances, iterations)
