import numpy as np
import pytest

from dsp import Paths
from dsp.estimate.given import given_channel
from dsp.estimate.model import FrameChannel, Grid, droop
from dsp.frame.layout import GUARD
from dsp.kernels.functions import planes
from dsp.reference import model
from dsp.reference.given import given_taps
from tests.dsp.estimate.signals import EPS, complex_noise, joined, qpsk, tone_error

DELAYS, DOPPLERS = np.array([0, 3, 3, -2, 41]), np.array([0, 0, 4e-3, -1.3e-3, 7e-4])
grids = pytest.mark.parametrize("grid", [Grid(50, 32, 14), Grid(61, 64, 37), Grid(47, 48, 16)])


def random_channel(grid):
    knots = complex_noise(np.random.default_rng(0), len(DELAYS), grid.knots)
    return knots, FrameChannel(grid, DELAYS, DOPPLERS, planes(knots))


@grids
def test_the_spline_follows_a_tone_with_its_droop(grid):
    """What is left are the images at each whole number of cycles a knot away."""
    time, images = model.times(grid), abs(droop(0.2 + np.r_[-999:0, 1:1000])).sum()
    curve = model.spline(grid, np.exp(0.4j * np.pi * grid.knot_times / grid.spacing), time)
    assert abs(curve - droop(0.2) * np.exp(0.4j * np.pi * time / grid.spacing)).max() < images + EPS


@grids
def test_output_and_power_are_the_reference(grid):
    (knots, channel), length = random_channel(grid), model.times(grid)[-1] + 20
    sent = qpsk(np.random.default_rng(1), length)
    atol = tone_error(1024) * abs(knots).max(axis=1).sum()  # tones start afresh that often
    exact = model.output(grid, DELAYS, DOPPLERS, knots, sent)
    np.testing.assert_allclose(joined(channel.output(planes(sent)), length), exact, rtol=0, atol=atol)
    by_component, by_knot = channel.power()
    middles = abs(model.spline(grid, knots, grid.knot_times[1:-1])) ** 2
    np.testing.assert_allclose(by_component, middles.mean(axis=1), rtol=8 * EPS)
    np.testing.assert_allclose(by_knot[: grid.knots], np.pad(middles.sum(axis=0), 1, "edge"), rtol=8 * EPS)


@grids
@pytest.mark.parametrize("length", [39, 64, 250])
@pytest.mark.parametrize("origin", [0, -5])
def test_blocks_are_the_reference(grid, length, origin):
    (knots, channel), offsets = random_channel(grid), [0, 48, 7, 24, 41, grid.segments * grid.spacing - length]
    blocks = channel.blocks(grid.start + np.array(offsets), origin, length, np.zeros(len(offsets)))
    for block, offset in enumerate(offsets):
        # A vector that straddles two segments carries one's parabola up to 8 samples into the other.
        straddled = abs(np.diff(knots, 3)).max(axis=1).sum() / 2 * (8 / grid.spacing) ** 2 if offset % 16 else 0
        atol = tone_error(length) * abs(knots).max(axis=1).sum() + straddled
        exact = model.block_matrix(grid, DELAYS, DOPPLERS, knots, grid.start + offset, origin, length)
        np.testing.assert_allclose(blocks.matrix(block), exact, rtol=0, atol=atol)


@grids
@pytest.mark.parametrize("oversample", [1, 2])
@pytest.mark.parametrize("delay", [[5.0, 2, 9, 9], [5.3, 2.5, 9.8, 20.1]])
def test_given_paths_become_their_taps(grid, oversample, delay):
    paths, lead = Paths(np.array([2, 1j, -0.8, 0.5]), np.array(delay), np.array([1.5e-3, -4e-3, 3e-2, 2e-4])), 40
    channel, time, delays = given_channel(paths, oversample, grid, lead), model.times(grid), np.arange(1 - lead, lead)
    taps = (delays[:, None] == channel.delays) @ model.gains(grid, channel.dopplers, channel.envelopes, time)
    exact = given_taps(paths, oversample, lead, delays, time)
    # A path is within 0.1 cycles a knot of its component. Each may also lose a spill of 1e-7 of the power, or keep the
    # pulse's tail, under 1 / (π·d·(d²/4 − 1)) at d samples, where another path has a tap.
    images, tail = abs(droop(0.1 + np.r_[-999:0, 1:1000])).sum() / droop(0.1), GUARD + 0.5
    spill = 1e-7**0.5 * len(paths) + (oversample > 1) / (np.pi * tail * (tail**2 / 4 - 1))
    assert abs(taps - exact).max() < images * abs(paths.gain).sum() / np.linalg.norm(paths.gain) + spill
