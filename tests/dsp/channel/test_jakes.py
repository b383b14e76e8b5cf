"""Jakes fading against theory. The statistics are time averages over one seed's run, as a user's BER is."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import erfc, j0

from dsp.channel.blocks import taps
from dsp.channel.emulator import ChannelEmulator
from dsp.channel.interpolation import kernel
from dsp.channel.jakes import SINUSOIDS
from dsp.channel.model import ChannelModel, PathSpec
from dsp.paths import Paths

SHIFT = 0.01  # cycles a sample
FRAME, FRAMES = 10_007, 200  # 20,000 cycles of the greatest shift
POWERS_DB = (0, -2, -5, -9)
FOUR = ChannelModel(
    explicit=tuple(PathSpec(level, delay_s=2e-6 * index) for index, level in enumerate(POWERS_DB)),
    max_doppler_hz=SHIFT * 1e6,
    doppler_spectrum="jakes",
)
FLAT = replace(FOUR, explicit=())
seeds = pytest.mark.parametrize("seed", [1, 2, 3])


def emulated(model, seed, frames, chunk=FRAME):
    emulator, pieces = ChannelEmulator(0, 1e6), []
    for number, frame in enumerate(frames):
        emulator.set(model.paths(seed, number, len(frame)))
        pieces += [emulator.push(frame[at : at + chunk]) for at in range(0, len(frame), chunk)]
    return np.concatenate([*pieces, emulator.flush()])


@cache
def flat_gain(seed):
    return emulated(FLAT, seed, np.ones((FRAMES, FRAME))).astype(complex)


@seeds
def test_the_autocorrelation_is_bessels(seed):
    gain, lags = flat_gain(seed), np.arange(0, 350, 7)
    measured = [np.vdot(gain[: len(gain) - lag], gain[lag:]) / len(gain) for lag in lags]
    np.testing.assert_allclose(measured, j0(2 * np.pi * SHIFT * lags), atol=0.01)


@seeds
def test_the_envelope_is_rayleigh_and_crosses_levels_at_rices_rate(seed):
    envelope, levels = np.abs(flat_gain(seed)), 10 ** (np.array([-20, -10, -3, 0, 3]) / 20)
    below = envelope < levels[:, None]
    np.testing.assert_allclose(below.mean(axis=1), 1 - np.exp(-(levels**2)), rtol=0.06)
    rises = (below[:, :-1] & ~below[:, 1:]).mean(axis=1)
    np.testing.assert_allclose(rises, np.sqrt(2 * np.pi) * SHIFT * levels * np.exp(-(levels**2)), rtol=0.06)


@seeds
def test_taps_are_independent_and_give_the_ber_of_rayleigh_diversity(seed):
    impulses = np.zeros((FRAMES, 2 * FRAME // 32 * 32))
    impulses[:, ::32] = 1
    gains = emulated(FOUR, seed, impulses).reshape(-1, 32)[:, :8:2]
    np.testing.assert_allclose(gains.T.conj() @ gains / len(gains), np.diag(FOUR.powers), atol=0.005)
    # BPSK with maximal-ratio combining of unequal branches, by partial fractions.
    snr = 5 * FOUR.powers
    weights = [np.prod(own / (own - snr[snr != own])) for own in snr]
    theory = weights @ (1 - np.sqrt(snr / (1 + snr))) / 2
    assert np.mean(erfc(np.sqrt(5 * (np.abs(gains) ** 2).sum(axis=1))) / 2) == pytest.approx(theory, rel=0.06)


@pytest.mark.parametrize("fading", ["frame", "hold", "evolve"])
def test_it_runs_on_across_frames(fading):
    model, samples = replace(FOUR, fading=fading), np.random.default_rng(0).standard_normal(6000)
    in_frames = emulated(model, 1, samples.reshape(6, -1))
    np.testing.assert_allclose(in_frames, emulated(model, 1, [samples]), atol=1e-5)
    assert np.abs(in_frames - emulated(model, 2, [samples])).mean() > 0.3


@pytest.mark.parametrize("round_delays", [True, False])
def test_the_paths_describe_what_the_emulator_does_under_any_chunking(round_delays):
    model = replace(FOUR, explicit=(), profile="etu", round_delays=round_delays)
    samples = np.random.default_rng(0).standard_normal((1, 1500))
    paths, time, lags = model.paths(1, 0, 1500), np.arange(1500), np.arange(-8, 16)
    expected = sum(
        np.convolve(samples[0] * gain * np.exp(2j * np.pi * doppler * time), kernel(lags - delay))[8:1508]
        for gain, delay, doppler in zip(paths.gain, paths.delay, paths.doppler, strict=True)
    )
    heard = emulated(model, 1, samples)
    np.testing.assert_allclose(heard, expected, atol=1e-5)
    np.testing.assert_array_equal(heard, emulated(model, 1, samples, chunk=77))
    assert len(paths) == SINUSOIDS * len(np.unique(model.delays))


def test_a_paths_own_doppler_is_the_centre_of_its_spectrum():
    model = replace(FLAT, explicit=(PathSpec(doppler_hz=3000),), max_doppler_hz=500)
    shifts_hz = model.paths(1, 5, FRAME).doppler * 1e6
    assert (shifts_hz.mean(), shifts_hz.std()) == pytest.approx((3000, 500 / np.sqrt(2)))


def test_lone_blocks_are_gaussian_with_bessels_autocorrelation():
    gains = taps(FOUR.draw(np.random.default_rng(0), 5000), 100)
    for gain, power in zip(gains.values(), FOUR.powers, strict=True):
        measured = (gain * gain[:, :1].conj()).mean(axis=0) / power
        np.testing.assert_allclose(measured, j0(2 * np.pi * SHIFT * np.arange(100)), atol=0.06)
        assert np.mean(np.abs(gain) ** 4) / power**2 == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("spoilt", range(3))
def test_a_nan_among_the_paths_is_an_error(spoilt):
    arrays = np.ones((3, 1, SINUSOIDS))
    arrays[spoilt, 0, 4] = np.nan
    with pytest.raises(ValueError, match="finite"):
        taps(Paths(*arrays), 16)
    with pytest.raises(ValueError, match="finite"):
        ChannelEmulator(0, 1e6).set(Paths(*arrays[:, 0]))
