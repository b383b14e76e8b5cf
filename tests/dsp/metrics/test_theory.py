import numpy as np
import pytest
from scipy import special

from dsp.channel.model import ChannelModel
from dsp.constellations import MODULATIONS, bit_errors, constellation
from dsp.metrics.theory import awgn_ber, channel_energy, matched_filter_bound

SNR = 10 ** (np.arange(-10, 24, 3) / 10)


def q(x):
    return special.ndtr(-x)


def test_awgn_ber_equals_the_textbook_forms():
    np.testing.assert_allclose(awgn_ber(constellation("bpsk"), SNR), q(np.sqrt(2 * SNR)), rtol=1e-4)
    np.testing.assert_allclose(awgn_ber(constellation("qpsk"), SNR), q(np.sqrt(SNR)), rtol=1e-4)
    d = np.sqrt(SNR / 5)
    np.testing.assert_allclose(awgn_ber(constellation("16qam"), SNR), (3 * q(d) + 2 * q(3 * d) - q(5 * d)) / 4, 1e-4)


@pytest.mark.parametrize("snr_db", [-8, 2, 8])
@pytest.mark.parametrize("name", MODULATIONS)
def test_awgn_ber_equals_a_count_of_decisions(name, snr_db):
    points, rng = constellation(name), np.random.default_rng(0)
    sent = rng.integers(len(points.points), size=(100_000, 1), dtype=np.uint8)
    noise = rng.standard_normal((len(sent), 2)).view(complex) * np.sqrt(10 ** (-snr_db / 10) / 2)
    rates = bit_errors(sent, points.nearest(points.map(sent) + noise)) / points.bits_per_symbol
    assert awgn_ber(points, 10 ** (snr_db / 10)) == pytest.approx(rates.mean(), abs=4 * rates.std() / len(sent) ** 0.5)


@pytest.mark.parametrize("name", MODULATIONS)
def test_awgn_ber_runs_from_a_half_to_zero(name):
    np.testing.assert_allclose(awgn_ber(constellation(name), [0, np.inf]), [0.5, 0], atol=1e-12)


def test_channel_energy_is_that_of_the_dense_matrix():
    length = 32
    paths = ChannelModel("etu", max_doppler_hz=40e3, angles="full").draw(np.random.default_rng(0), 3)
    for block, energy in enumerate(channel_energy(paths, length)):
        matrix = sum(
            gain
            * np.exp(2j * np.pi * doppler * (np.arange(length)[:, None] - delay))
            * np.roll(np.eye(length), int(delay), 0)
            for gain, delay, doppler in zip(paths.gain[block], paths.delay[block], paths.doppler[block], strict=True)
        )
        assert energy == pytest.approx(np.linalg.norm(matrix) ** 2 / length)


def test_the_bound_in_flat_fading_is_rayleighs_closed_form():
    paths = ChannelModel("epa", sample_rate_hz=1e3).draw(np.random.default_rng(0), 20_000)
    rates = matched_filter_bound(constellation("bpsk"), paths, 64, 0.1)
    assert rates.mean() == pytest.approx((1 - np.sqrt(10 / 11)) / 2, abs=4 * rates.std() / len(rates) ** 0.5)
