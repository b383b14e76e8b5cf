import numpy as np
import pytest

from dsp.estimate.noise import block_noise
from dsp.kernels.functions import planes
from dsp.reference import noise as reference
from tests.dsp.estimate.signals import EPS, complex_noise


@pytest.mark.parametrize("length", [39, 256, 250])
@pytest.mark.parametrize("disturbed", [0, 3, 14])
@pytest.mark.parametrize(("level", "absorbed"), [(1e-8, 0.0), (1e-3, 0.1), (2.0, 0.5)])
def test_noise_is_the_reference(length, disturbed, level, absorbed):
    rng, lengths = np.random.default_rng(0), np.array([length] * 21 + [570, 128])
    stretches, divergence = np.array([np.cumsum(lengths + 8) - lengths, lengths]), rng.uniform(0, 0.5, 21)
    residual = complex_noise(rng, lengths.sum() + 8 * len(lengths)) * level**0.5
    for block in range(21):
        residual[stretches[0, block] :][:length] *= (4 if block < disturbed else 1) / np.sqrt(1 - divergence[block])
    floor, noise = block_noise(planes(residual), stretches, divergence, absorbed)
    exact_floor, exact = reference.block_noise(residual, stretches, divergence, absorbed)
    rtol = EPS * (4 + lengths.max() / 16)  # each lane's sum is rounded once a vector
    assert floor == pytest.approx(exact_floor, rel=rtol)
    np.testing.assert_allclose(noise, exact, rtol=rtol)
