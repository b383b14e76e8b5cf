import numpy as np
import pytest

from dsp.metrics.papr import BIN_DB, PaprHistogram, ofdm_papr_ccdf, papr_db


def gaussian(*shape):
    return np.random.default_rng(0).standard_normal((*shape, 2)).view(complex)[..., 0]


@pytest.mark.parametrize("oversample", [1, 2, 4])
@pytest.mark.parametrize("length", [15, 16])
def test_oversampling_equals_a_zero_padded_fft(length, oversample):
    blocks = gaussian(3, 5, length)
    padded = np.insert(np.fft.fft(blocks), [(length + 1) // 2] * (length * (oversample - 1)), 0, axis=-1)
    power = np.abs(np.fft.ifft(padded)) ** 2
    np.testing.assert_allclose(papr_db(blocks, oversample), 10 * np.log10(power.max(axis=-1) / power.mean(axis=-1)))


def test_silence_has_no_papr_and_is_not_counted():
    histogram = PaprHistogram()
    histogram.add(papr_db(np.array([[0, 0j], [1, 1j]])))
    assert histogram.blocks == 1


def test_histogram_gives_the_quantiles_that_its_blocks_can_support():
    levels, histogram, other = papr_db(gaussian(20_000, 64)), PaprHistogram(), PaprHistogram()
    histogram.add(levels[:7000])
    other.add(levels[7000:])
    histogram.merge(other)
    assert list(histogram.decades()) == ["1e-1", "1e-2", "1e-3"]
    for name, level in histogram.decades().items():
        assert level == pytest.approx(np.sort(levels)[-1 - round(float(name) * 20_000)], abs=BIN_DB)
    thresholds, shares = histogram.ccdf()
    np.testing.assert_allclose(shares, (levels > thresholds[:, None] + BIN_DB / 2).mean(axis=1), atol=1e-12)
    assert (shares[0], shares[-1]) == (1, 0)


def test_an_empty_histogram_has_no_levels():
    assert PaprHistogram().decades() == {}
    assert len(PaprHistogram().ccdf()[0]) == 0


def test_ofdm_closed_form_is_near_gaussian_blocks():
    thresholds = np.array([7.0, 8, 9])
    seen = (papr_db(gaussian(10_000, 512)) > thresholds[:, None]).mean(axis=1)
    np.testing.assert_allclose(ofdm_papr_ccdf(thresholds, 512), seen, atol=0.025)
