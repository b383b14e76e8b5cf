import numpy as np
import pytest

from dsp import Paths
from dsp.detect.channel import Channel
from dsp.reference.channel import time_channel


@pytest.mark.parametrize("length", [5, 39, 64, 250])
def test_matrix_and_gains_are_those_of_the_paths(length):
    """Two paths share a delay, one delay wraps around the block, and the blocks differ in their delays."""
    rng, time = np.random.default_rng(0), np.arange(length)
    delay = np.array([[0.0, 3, 3, length + 1], [2, 0, 4, 4]])
    paths = Paths(rng.normal(size=(2, 4, 2)) @ [1, 1j], delay, rng.uniform(-3, 3, (2, 4)) / length)
    channel = Channel.of_paths(paths, length, np.zeros(2))
    assert channel.delays.tolist() == [0, 1, 2, 3, 4]
    for block in range(2):
        dense = time_channel(Paths(paths.gain[block], delay[block], paths.doppler[block]), length)
        # A tone is rounded a few times at its start, and again at each step of 16 samples.
        atol = np.finfo(np.float32).eps * (4 + 2 * length / 16) * abs(paths.gain[block]).sum()
        np.testing.assert_allclose(channel.matrix(block), dense, rtol=0, atol=atol)
        diagonals = dense[time, (time - channel.delays[:, None]) % length]
        np.testing.assert_allclose(channel.gains[block], diagonals, rtol=0, atol=atol)
