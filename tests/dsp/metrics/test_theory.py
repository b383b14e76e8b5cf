import numpy as np
import pytest
from scipy import special

from dsp.constellations import MODULATIONS, bit_errors, constellation
from dsp.metrics.theory import awgn_ber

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
