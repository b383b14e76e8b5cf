import numpy as np
import pytest
from scipy import special, stats

from dsp.channel.model import ChannelModel, PathSpec
from dsp.channel.profiles import max_doppler_hz


def stacked(model, frames, seed=1, length=1000):
    drawn = [model.paths(seed, number, length) for number in range(frames)]
    return np.array([paths.gain for paths in drawn]), np.array([paths.doppler for paths in drawn])


def test_the_papers_channels_have_its_delays_and_dopplers():
    assert ChannelModel("uwa", sample_rate_hz=3200).delays.tolist() == [0, 2, 4, 7, 22, 24, 26, 42, 44, 47]
    assert ChannelModel("eva", sample_rate_hz=15.36e6).delays.tolist() == [0, 0, 2, 5, 6, 11, 17, 27, 39]
    assert round(max_doppler_hz(40, 24e3, 1500), 1) == 177.8
    assert round(max_doppler_hz(500, 5e9)) == 2315


@pytest.mark.parametrize(
    ("profile", "spread_ns"), [("epa", 43), ("eva", 357), ("etu", 991), ("tdl-a", 300), ("tdl-b", 300), ("tdl-c", 300)]
)
def test_profiles_have_their_rms_delay_spread(profile, spread_ns):
    model = ChannelModel(profile, sample_rate_hz=1e9, round_delays=False, delay_spread_s=300e-9)
    assert np.sqrt(np.cov(model.delays, aweights=model.powers, ddof=0)) == pytest.approx(spread_ns, abs=0.5)


@pytest.mark.parametrize("angles", ["half", "full"])
@pytest.mark.parametrize("fading", ["frame", "hold", "evolve"])
def test_gains_are_rayleigh_and_angles_uniform(fading, angles):
    model = ChannelModel("eva", max_doppler_hz=2000, angles=angles, fading=fading)
    drawn = [model.paths(seed, 70, 1000) for seed in range(600)]
    power = np.array([np.abs(paths.gain) ** 2 / model.powers for paths in drawn]).ravel()
    assert stats.kstest(power, "expon").pvalue > 1e-3
    angle = np.arccos(np.array([paths.doppler for paths in drawn]).ravel() / 2e-3)
    assert stats.kstest(angle, "uniform", (0, np.pi / 2 if angles == "half" else np.pi)).pvalue > 1e-3


def test_frames_are_independent_and_not_normalised():
    model = ChannelModel("eva")
    gain, _ = stacked(model, 4000)
    assert len(np.unique(gain[:, 0])) == 4000
    assert abs(np.vdot(gain[1:], gain[:-1])) / 4000 < 0.03
    assert (np.abs(gain) ** 2).sum(axis=1).var() == pytest.approx((model.powers**2).sum(), rel=0.15)


@pytest.mark.parametrize("fading", ["frame", "hold", "evolve"])
def test_paths_depend_on_seed_and_number_alone(fading):
    model = ChannelModel("etu", max_doppler_hz=300, fading=fading)
    first = model.paths(3, 500, 1000).gain.copy()
    model.paths(3, 500, 1000).gain[:] = 0
    stacked(model, 700, seed=4)
    np.testing.assert_array_equal(model.paths(3, 500, 1000).gain, first)
    assert not np.allclose(model.paths(4, 500, 1000).gain, first)


@pytest.mark.parametrize("angles", ["half", "full"])
@pytest.mark.parametrize(("fading", "largest_step"), [("hold", 1e-9), ("evolve", 0.03)])
def test_a_frame_starts_where_the_last_one_ended(fading, largest_step, angles):
    model = ChannelModel("eva", max_doppler_hz=5000, fading=fading, angles=angles)
    gain, doppler = stacked(model, 1000)
    ended = gain * np.exp(2j * np.pi * doppler * 1000)
    assert np.sqrt(np.mean(np.abs(gain[1:] - ended[:-1]) ** 2 / model.powers)) < largest_step
    assert np.abs(np.diff(doppler, axis=0)).max() < largest_step * 5e-3


@pytest.mark.parametrize("lag", [10, 25, 50])
def test_evolving_gains_lose_their_likeness_over_the_stated_frames(lag):
    model = ChannelModel("uwa", fading="evolve", evolve_frames=50)
    likeness = np.mean([np.vdot(model.paths(s, 0, 1).gain, model.paths(s, lag, 1).gain) for s in range(600)])
    assert likeness == pytest.approx(special.j0(2.405 * lag / 50), abs=0.06)


def test_stated_gains_are_relative_and_phases_run_on():
    model = ChannelModel(explicit=(PathSpec(-20, 90, 3e-6, 250), PathSpec(-26.0206, 0, 4.4e-6, 0)), round_delays=False)
    paths = model.paths(0, 1, 1000)  # a quarter turn of the first path later
    np.testing.assert_allclose(paths.gain, [-(0.8**0.5), 0.2**0.5], atol=1e-6)
    assert (paths.delay.tolist(), paths.doppler.tolist()) == ([3, 4.4], [250e-6, 0])


def test_lone_blocks_meet_stated_paths_at_every_relative_phase():
    model = ChannelModel(explicit=(PathSpec(doppler_hz=100), PathSpec(phase_deg=90)))
    gain = model.draw(np.random.default_rng(0), 2000).gain
    assert stats.kstest(np.angle(gain[:, 0]), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3
    np.testing.assert_allclose(gain[:, 1], 1j / np.sqrt(2))


def test_awgn_is_one_still_path_at_any_speed():
    paths = ChannelModel("awgn", max_doppler_hz=1000).paths(1, 9, 1000)
    assert (paths.gain.tolist(), paths.delay.tolist(), paths.doppler.tolist()) == ([1], [0], [0])


@pytest.mark.parametrize(
    ("kind", "setting"),
    [
        (ChannelModel, {"profile": "eta"}),
        (ChannelModel, {"fading": "slow"}),
        (ChannelModel, {"max_doppler_hz": np.nan}),
        (ChannelModel, {"sample_rate_hz": 0}),
        (PathSpec, {"delay_s": -1e-6}),
        (PathSpec, {"doppler_hz": np.inf}),
    ],
)
def test_a_bad_value_is_refused_by_name(kind, setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        kind(**setting)
