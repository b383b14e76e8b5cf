import numpy as np
import pytest
from scipy import special, stats

from dsp.channel.noise import add_noise


def noise(count, key=1, first=0):
    samples = np.zeros(count, np.complex64)
    add_noise(samples, key, first, 1.0)
    return samples


def test_tails_are_gaussian_out_to_one_in_ten_million():
    sigmas, powers = np.arange(1.0, 5.6, 0.5), np.arange(1.0, 17, 3)
    beyond, above, count = 0, 0, 1 << 20
    for first in range(0, 48 * count, count):
        samples = noise(count, first=first)
        parts, power = np.abs(samples.view(np.float32)) * np.float32(2**0.5), np.abs(samples) ** 2
        beyond += np.array([np.count_nonzero(parts > np.float32(sigma)) for sigma in sigmas])
        above += np.array([np.count_nonzero(power > np.float32(level)) for level in powers])
    for seen, trials, chance in [(beyond, 96 * count, 2 * special.ndtr(-sigmas)), (above, 48 * count, np.exp(-powers))]:
        low, high = stats.binom.interval(0.9999, trials, chance)
        assert ((low <= seen) & (seen <= high)).all(), (seen, trials * chance)


@pytest.mark.parametrize("key", [0, 2**64 - 1])
def test_noise_is_white_circular_and_gaussian(key):
    samples = noise(1 << 18, key).astype(complex)
    assert stats.kstest(samples.view(float) * 2**0.5, "norm").pvalue > 1e-3
    assert stats.kstest(np.angle(samples), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3
    # White Gaussian noise has an exponential periodogram, with no line standing out.
    periodogram = np.abs(np.fft.fft(samples, norm="ortho")) ** 2
    assert stats.kstest(periodogram, "expon").pvalue > 1e-3
    assert periodogram.max() < np.log(len(samples)) + 8
    assert abs(np.mean(samples**2)) < 5 / np.sqrt(len(samples))


def test_a_variate_depends_on_its_index_alone():
    np.testing.assert_array_equal(noise(1000, first=2**40)[333:], noise(667, first=2**40 + 333))
