import numpy as np
import pytest

from dsp import Paths
from dsp.estimate.given import given_channel
from dsp.estimate.lines import fit_paths
from dsp.estimate.model import FrameChannel, Grid
from dsp.kernels.functions import planes
from dsp.reference import lines as reference
from tests.dsp.estimate.signals import complex_noise, tone_error

grids = pytest.mark.parametrize("grid", [Grid(50, 32, 126), Grid(61, 64, 75), Grid(47, 32, 301)])


def assert_same_paths(found, exact, grid):
    """A line has a tone's rounding from each of the ten or so times that it is taken out and put back. Its phase at
    one end of the frame has a few times the error of its phase in the middle."""
    atol, span = 10 * tone_error(grid.knots) * abs(exact.gain).sum(), grid.knots * grid.spacing
    assert found.delay.tolist() == exact.delay.tolist()
    np.testing.assert_allclose(found.gain, exact.gain, rtol=0, atol=atol)
    assert np.max(abs((found.doppler - exact.doppler) * exact.gain)) * np.pi * span < atol


@grids
def test_paths_are_the_reference(grid):
    rng, delays, dopplers = np.random.default_rng(0), np.array([4, -2, 0, 4]), np.array([0, 3e-3, 0, -8e-3])
    knots = 0.02 * complex_noise(rng, 4, grid.knots)
    for row, count in enumerate([1, 3, 0, 7]):
        cycles = rng.uniform(-0.2, 0.2, count)
        knots[row] += 0.4 * complex_noise(rng, count) @ np.exp(2j * np.pi * np.outer(cycles, np.arange(grid.knots)))
    exact = reference.fit_paths(grid, delays, dopplers, knots, 1e-3, 40)
    assert set(exact.delay) == {-2, 4}
    assert_same_paths(fit_paths(FrameChannel(grid, delays, dopplers, planes(knots)), 1e-3, 40), exact, grid)


@grids
def test_given_paths_are_found_again(grid):
    paths = Paths(np.array([0.4j, 0.8, -0.4, 0.2]), np.array([-3.0, 0, 5, 12]), np.array([1.5e-3, -4e-3, 9e-3, 2e-4]))
    assert_same_paths(fit_paths(given_channel(paths, 1, grid, 40), 1e-3, 40), paths, grid)
