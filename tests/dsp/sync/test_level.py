import numpy as np
import pytest

from dsp.kernels.functions import planes
from dsp.reference import level as reference
from dsp.sync.level import find_steps

LENGTH = 9000
TIME = np.arange(LENGTH + 200)


@pytest.mark.parametrize(
    ("gain", "places"),
    [
        (np.ones(len(TIME)), []),
        (np.where(TIME < 3333, 1, 2.5), [3333]),
        (np.where((TIME > 2000) & (TIME <= 6100), 0.2, 1), [2001, 6101]),
        (1.1 + np.cos(TIME / 150), []),
    ],
    ids=["steady", "up", "down and up", "fading"],
)
def test_steps_are_found_where_they_are_and_as_by_the_reference(gain, places):
    signal = gain * np.random.default_rng(0).normal(size=2 * len(TIME)).view(complex)
    found, exact = (
        np.reshape(sorted(steps), (-1, 2))
        for steps in (find_steps(planes(signal), 100, LENGTH), reference.find_steps(signal, 100, LENGTH))
    )
    np.testing.assert_allclose(found, exact, rtol=1e-5)
    np.testing.assert_allclose(found[:, 0], places, atol=8)
