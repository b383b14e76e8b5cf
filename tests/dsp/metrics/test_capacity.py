import numpy as np
import pytest

from dsp import Waveform
from dsp.channel.blocks import taps
from dsp.channel.model import ChannelModel
from dsp.metrics.capacity import capacity, eigenvalues, outage_snr_db


def test_a_still_channel_has_the_capacity_of_its_frequency_response():
    paths = ChannelModel("etu", sample_rate_hz=3e6).draw(np.random.default_rng(0), 2)
    response = (paths.gain[:, None] * np.exp(-2j * np.pi * np.arange(32)[:, None] * paths.delay[0] / 32)).sum(axis=-1)
    symbols = Waveform("gocdm", 4, 8, 0).modulate(np.eye(32, dtype=complex))
    found = capacity(eigenvalues(taps(paths, 32), np.stack([symbols, symbols])), 0.1)
    np.testing.assert_allclose(found, np.log2(1 + abs(response) ** 2 / 0.1).mean(axis=1), rtol=1e-5)


def test_the_outage_in_flat_fading_is_rayleighs_closed_form():
    paths = ChannelModel("epa", sample_rate_hz=1e3).draw(np.random.default_rng(0), 4000)
    needed_db = outage_snr_db(eigenvalues(taps(paths, 1), np.ones((4000, 1, 1))), 2)
    np.testing.assert_allclose(needed_db, 10 * np.log10(3 / abs(paths.gain.sum(axis=1)) ** 2), atol=1e-3)
    assert np.mean(needed_db > 10) == pytest.approx(1 - np.exp(-3 / 10), abs=0.028)  # four standard errors
