import numpy as np
import pytest

from dsp.estimate.search import suspect_delays
from dsp.kernels.functions import planes
from dsp.reference import search as reference
from tests.dsp.estimate.signals import complex_noise, qpsk


@pytest.mark.parametrize("delays", [range(-7, 40), range(64), range(-30, 35), range(-45, 110)])
@pytest.mark.parametrize("silent", [0, 2100])
def test_suspects_are_the_reference(delays, silent):
    """One path is plain, and the others run from far below the threshold to above it."""
    rng = np.random.default_rng(0)
    sent, residual = qpsk(rng, 6500), complex_noise(rng, 6500)
    sent[:silent] = 0
    for delay, gain in [(33, 0.3), *zip(range(1, 31), np.linspace(0.01, 0.09, 30), strict=True)]:
        residual += gain * np.roll(sent, delay)
    found = suspect_delays(planes(residual), planes(sent), 53, 6400, delays).tolist()
    assert found == reference.suspect_delays(residual, sent, 53, 6400, delays).tolist()
    assert 33 in found
    assert 0 < len(set(found) & set(range(1, 31))) < 30
