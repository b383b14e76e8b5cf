import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsp.channel.emulator import ChannelEmulator
from dsp.channel.impairments import Impairments
from dsp.channel.interpolation import HALF_WIDTH, kernel
from dsp.channel.model import ChannelModel, PathSpec
from tests.dsp.channel.streams import RATE_HZ, WIRE, emulate, paths_of, power_db, tones, white

EVERY_FAULT = Impairments(
    amplifier_backoff_db=5,
    timing_offset_samples=0.3,
    clock_offset_ppm=-300,
    carrier_offset_hz=120e3,
    phase_noise_deg=2,
    level_db=-3,
    level_step_db=-6,
    level_period_s=3e-4,
    iq_gain_db=0.3,
    iq_phase_deg=2,
    dc_offset_db=-20,
    adc_bits=16,
    gap_samples=37,
    gap_period_s=5e-4,
)


def by_definition(samples, paths):
    """The model's formula, for whole-sample delays."""
    out = np.zeros(len(samples) + int(paths.delay.max()), complex)
    for gain, delay, doppler in zip(paths.gain, paths.delay.astype(int), paths.doppler, strict=True):
        out[delay : delay + len(samples)] += gain * np.exp(2j * np.pi * doppler * np.arange(len(samples))) * samples
    return out


def test_it_is_a_wire_until_it_is_set():
    samples, emulator = white(1000), ChannelEmulator(0, RATE_HZ)
    np.testing.assert_array_equal(np.concatenate([emulator.push(samples), emulator.flush()]), samples)


@pytest.mark.parametrize("count", [0, 1, 7, 128, 129, 100_000])
def test_whole_delays_follow_the_formula(count):
    samples, paths = white(count), paths_of((0.8j, 0, 0.013), (0.5, 3, -0.0555), (-0.3, 3, 0), (0.1 + 0.2j, 700, 0.4))
    np.testing.assert_allclose(emulate(samples, paths), by_definition(samples, paths)[:count], atol=3e-6)


@pytest.mark.parametrize("oversample", [1, 2, 4])
def test_fractional_delays_follow_the_formula(oversample):
    paths = paths_of((0.8j, 0.21, 0.003), (0.5, 3.55, -0.004), (0.3, 9, 0.001))
    times = np.arange(3000)
    expected = sum(
        gain * np.exp(2j * np.pi * doppler * (times / oversample - delay)) * tones(times - delay * oversample)
        for gain, delay, doppler in zip(paths.gain, paths.delay, paths.doppler, strict=True)
    )
    assert power_db((emulate(tones(times), paths, oversample=oversample) - expected)[60:-20]) < -60


def test_the_interpolator_meets_its_stated_error():
    taps, frequency = np.arange(-HALF_WIDTH, HALF_WIDTH + 2), np.linspace(-0.36, 0.36, 73)[:, None]
    for delay in np.linspace(0, 1, 21):
        response = (kernel(taps - delay) * np.exp(-2j * np.pi * frequency * (taps - delay))).sum(axis=1)
        assert np.abs(response - 1).max() < 1e-3


def test_an_impulse_gives_the_published_kernel():
    impulse = np.eye(60)[20]
    np.testing.assert_allclose(emulate(impulse, paths_of((1, 4.3, 0))), kernel(np.arange(60) - 24.3), atol=1e-6)


def test_each_frame_keeps_its_own_paths_even_in_its_echoes():
    first, second = paths_of((1, 0, 0.01), (0.5j, 40, -0.02)), paths_of((0.7, 2, 0.03))
    samples, emulator, out = white(600), ChannelEmulator(0, RATE_HZ), []
    for paths, frame in ((first, samples[:300]), (second, samples[300:])):
        emulator.set(paths)
        out.append(emulator.push(frame))
    expected = np.zeros(700, complex)
    expected[:340] += by_definition(samples[:300], first)
    expected[300:602] += by_definition(samples[300:], second)
    np.testing.assert_allclose(np.concatenate([*out, emulator.flush()]), expected[:600], atol=3e-6)


def test_stated_paths_run_on_across_frames_as_one_channel():
    model = ChannelModel(explicit=(PathSpec(0, 30, 0, 1234.5), PathSpec(-3, 0, 7.4e-6, -777)), round_delays=False)
    samples, emulator, out = white(5000), ChannelEmulator(0, RATE_HZ, 2), []
    for number, frame in enumerate(samples.reshape(5, -1)):
        emulator.set(model.paths(0, number, 500))
        out.append(emulator.push(frame))
    expected = emulate(samples, model.paths(0, 0, 500), oversample=2)
    np.testing.assert_allclose(np.concatenate([*out, emulator.flush()]), expected, atol=1e-5)


def stream_in_chunks(cuts, faults, round_delays):
    model = ChannelModel("etu", max_doppler_hz=3000, round_delays=round_delays)
    samples, emulator, out = white(4000), ChannelEmulator(5, RATE_HZ, 2), []
    frames = [0, 900, 903, 2200, 3100]
    edges = sorted([*frames, *cuts])
    for start, end in zip(edges, [*edges[1:], len(samples)], strict=True):
        if start in frames:
            frames.remove(start)
            emulator.set(model.paths(5, start, 1000), start / 1e4, Impairments() if start == 2200 else faults)
        out.append(emulator.push(samples[start:end]))
    return np.concatenate([*out, emulator.flush()])


@pytest.mark.parametrize(("faults", "round_delays"), [(Impairments(), True), (EVERY_FAULT, False)])
@settings(derandomize=True, deadline=None, max_examples=40)
@given(cuts=st.lists(st.integers(0, 4000), max_size=30))
def test_output_is_independent_of_chunking(faults, round_delays, cuts):
    expected = stream_in_chunks([], faults, round_delays)
    np.testing.assert_array_equal(stream_in_chunks(cuts, faults, round_delays), expected)


def test_one_sample_at_a_time_gives_the_same_output():
    expected = stream_in_chunks([], EVERY_FAULT, False)
    np.testing.assert_array_equal(stream_in_chunks(range(4000), EVERY_FAULT, False), expected)


def test_no_more_is_held_back_than_is_stated():
    emulator = ChannelEmulator(0, RATE_HZ)
    delivered = np.cumsum([len(emulator.push(np.ones(1))) for _ in range(1000)])
    assert (np.arange(1, 1001) - delivered).max() == 143


def test_the_stream_can_go_on_after_a_flush():
    samples, paths, emulator = white(900), paths_of((1, 0, 0.01), (0.5, 20, -0.02)), ChannelEmulator(1, RATE_HZ)
    emulator.set(paths, 0.1)
    out = [emulator.push(samples[:333]), emulator.flush(), emulator.push(samples[333:]), emulator.flush()]
    np.testing.assert_allclose(np.concatenate(out), emulate(samples, paths, 0.1), atol=3e-6)


def test_noise_starts_on_the_very_sample():
    emulator = ChannelEmulator(0, RATE_HZ)
    quiet = emulator.push(np.zeros(301))
    emulator.set(WIRE, 1.0)
    out = np.concatenate([quiet, emulator.push(np.zeros(200)), emulator.flush()])
    assert np.flatnonzero(out).tolist() == list(range(301, 501))


@pytest.mark.parametrize("oversample", [1, 2])
def test_noise_power_scales_with_the_rate(oversample):
    noise = emulate(np.zeros(200_000), noise_variance=0.05, oversample=oversample)
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(0.05 * oversample, rel=4 / np.sqrt(len(noise)))


def test_noise_depends_on_the_seed_and_not_on_the_signal():
    samples, noise = white(2000), emulate(np.zeros(2000), noise_variance=1.0)
    np.testing.assert_allclose(emulate(samples, noise_variance=1.0) - samples, noise, atol=1e-6)
    assert abs(np.vdot(emulate(np.zeros(2000), noise_variance=1.0, seed=2), noise)) < 4 * np.sqrt(2000)


def test_a_nan_spoils_only_its_own_echoes():
    samples = white(2000)
    samples[1000] = np.nan
    out = emulate(samples, paths_of((1, 0, 0.01), (1, 30, 0)), 0.1, carrier_offset_hz=1e3, phase_noise_deg=1)
    assert np.flatnonzero(np.isnan(out)).tolist() == [1000, 1030]


def test_the_input_is_left_as_it_was():
    samples = white(1000)
    emulate(samples, noise_variance=1.0, amplifier_backoff_db=0)
    np.testing.assert_array_equal(samples, white(1000))


@pytest.mark.parametrize(
    ("paths", "noise_variance", "message"),
    [
        (paths_of((1, -1, 0)), 0, "delays must be finite and 0 or more"),
        (paths_of((1, np.nan, 0)), 0, "delays must be finite"),
        (paths_of((np.inf, 0, 0)), 0, "gains and Doppler shifts must be finite"),
        (ChannelModel("eva").draw(np.random.default_rng(0), 2), 0, "one-dimensional"),
        (WIRE, -1.0, "noise_variance must be"),
    ],
)
def test_a_bad_setting_is_refused_and_loses_nothing(paths, noise_variance, message):
    samples, emulator = white(100), ChannelEmulator(0, RATE_HZ)
    early = emulator.push(samples)
    with pytest.raises(ValueError, match=message):
        emulator.set(paths, noise_variance)
    np.testing.assert_array_equal(np.concatenate([early, emulator.flush()]), samples)
