import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from dsp.coding.soft_mapping import demap, moments, padded
from dsp.constellations import MODULATIONS, constellation

SYMBOLS = 203


@pytest.mark.parametrize("modulation", MODULATIONS)
def test_llrs_and_moments_are_the_sums_over_all_points(modulation):
    alphabet, rng = constellation(modulation), np.random.default_rng(0)
    values, variances = rng.normal(0, 0.6, (SYMBOLS, 2)) @ [1, 1j], rng.uniform(0.3, 2, SYMBOLS)
    priors = rng.normal(0, 2, (alphabet.bits_per_symbol, padded(SYMBOLS))).astype(np.float32)
    bits = np.arange(len(alphabet.points)) >> np.arange(alphabet.bits_per_symbol)[::-1, None] & 1
    scores = -(abs(values[:, None] - alphabet.points) ** 2) / variances[:, None] - priors[:, :SYMBOLS].T @ bits

    posterior = [logsumexp(scores[:, row == 0], axis=1) - logsumexp(scores[:, row == 1], axis=1) for row in bits]
    np.testing.assert_allclose((demap(alphabet, values, variances, priors) + priors)[:, :SYMBOLS], posterior, atol=1e-4)

    mean, energy = softmax(scores, axis=1) @ alphabet.points, softmax(scores, axis=1) @ abs(alphabet.points) ** 2
    found = moments(alphabet, values, variances, priors)
    np.testing.assert_allclose(found.mean, mean, atol=1e-5)
    np.testing.assert_allclose(found.variance, np.minimum(energy - abs(mean) ** 2, 1), atol=1e-5)
    assert not found.known.any()
