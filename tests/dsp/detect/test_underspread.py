import numpy as np
import pytest

from dsp.detect.taps import taps
from dsp.detect.underspread import is_underspread, sample_response
from dsp.kernels.compile import kernel
from dsp.kernels.functions import planes, zeros


@kernel
def judge_and_sample(channel, noise, scratch, out):
    sample_response(channel, scratch, out)
    return is_underspread(channel, noise)


def sinr_db(eigenvalues, noise):
    return 10 * np.log10(1 / np.mean(noise / (eigenvalues + noise)) - 1)


def errors_db(length, delays, doppler, noise):
    """Of the MMSE filter's SINR, on those of 30 Jakes channels that are taken for underspread."""
    rng, time, errors = np.random.default_rng(0), np.arange(length), []
    for _ in range(30):
        turns = doppler * np.cos(rng.uniform(0, np.pi, (len(delays), 8, 1))) * time + rng.random((len(delays), 8, 1))
        gains = np.exp(2j * np.pi * turns).sum(axis=1) / np.sqrt(8 * len(delays))
        channel, matrix, sampled = taps(length, len(delays)), np.zeros((length, length), complex), zeros(length)
        channel.size[0], channel.delay[:], channel.gain[...] = len(delays), np.mod(delays, length), planes(gains)
        for delay, gain in zip(delays, gains, strict=True):
            matrix[time, (time - delay) % length] = gain
        if judge_and_sample(channel, noise, zeros(2, length), sampled):
            exact = np.linalg.svd(matrix, compute_uv=False) ** 2
            errors.append(sinr_db(sampled[:length], noise) - sinr_db(exact, noise))
    return np.array(errors)


@pytest.mark.parametrize(
    ("length", "delays", "doppler", "noise"),
    [
        (256, (0, 2, 4, 6), 1e-3, 0.03),
        (256, (0, 2, 4, 6), 4e-3, 0.05),
        (256, (-3, -1, 0, 1, 2), 1e-3, 0.02),
        (251, (0, 5, 13, 21, 34), 5e-4, 0.05),
        (100, (0, 1), 5e-3, 0.03),
        (128, (7,), 2e-2, 0.001),
    ],
)
def test_the_sampled_response_gives_the_sinr_as_well_as_one_probe_does(length, delays, doppler, noise):
    errors = errors_db(length, delays, doppler, noise)
    assert len(errors) >= 10
    assert np.sqrt(np.mean(errors**2)) < 0.4


@pytest.mark.parametrize(
    ("length", "delays", "doppler", "noise"),
    [(128, range(0, 48, 5), 0.05, 0.3), (256, (0, 2, 4, 6), 1e-3, 1e-4), (16, (0, 1), 1e-4, 0.1)],
    ids=["overspread", "hardly any noise", "too few samples"],
)
def test_other_channels_are_left_to_the_probes(length, delays, doppler, noise):
    assert not len(errors_db(length, delays, doppler, noise))
