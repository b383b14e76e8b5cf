"""Each impairment, through the whole emulator, against its textbook effect."""

import numpy as np
import pytest
from scipy import signal

from dsp.channel.impairments import Impairments
from tests.dsp.channel.streams import RATE_HZ, emulate, power_db, tones, white


@pytest.mark.parametrize("offset_hz", [-120e3, 0.37, 120e3])
def test_carrier_offset_keeps_its_phase_over_a_long_stream(offset_hz):
    expected = np.exp(2j * np.pi * offset_hz / (2 * RATE_HZ) * np.arange(500_000))
    assert np.abs(emulate(np.ones(500_000), oversample=2, carrier_offset_hz=offset_hz) - expected).max() < 3e-6


@pytest.mark.parametrize("ppm", [-50, 50, 5000])
def test_clock_offset_samples_the_signal_at_its_own_times(ppm):
    out = emulate(tones(np.arange(100_000)), clock_offset_ppm=ppm)
    assert len(out) == pytest.approx(100_000 * (1 + ppm * 1e-6), abs=1)
    assert power_db((out - tones(np.arange(len(out)) / (1 + ppm * 1e-6)))[10:-10]) < -60


def test_clock_offset_leaves_the_noise_white():
    noise = emulate(np.zeros(1000), noise_variance=1.0, clock_offset_ppm=5000)
    np.testing.assert_array_equal(noise[:1000], emulate(np.zeros(1000), noise_variance=1.0))


def test_timing_offset_counts_symbol_rate_samples():
    times = np.arange(2000)
    out = emulate(tones(times), oversample=2, timing_offset_samples=1.35)
    assert power_db((out - tones(times - 2.7))[20:-20]) < -60


def test_phase_noise_has_its_rms_and_a_first_order_spectrum():
    out = emulate(np.ones(1 << 20), oversample=2, phase_noise_deg=3, phase_noise_bandwidth_hz=20e3)
    np.testing.assert_allclose(np.abs(out), 1, atol=3e-6)
    angle_deg = np.degrees(np.angle(out))
    assert angle_deg.std() == pytest.approx(3, rel=0.02)
    frequency, density = signal.welch(angle_deg, 2 * RATE_HZ, nperseg=2048, detrend=False)
    lorentzian = 3**2 * 2 / (np.pi * 20e3) / (1 + (frequency / 20e3) ** 2)
    for low, high in [(2e3, 10e3), (15e3, 25e3), (80e3, 120e3)]:
        assert (density / lorentzian)[(low < frequency) & (frequency < high)].mean() == pytest.approx(1, abs=0.06)


def test_slow_phase_noise_has_its_rms_from_the_first_sample():
    first = [emulate(np.ones(1), seed=seed, phase_noise_deg=3, phase_noise_bandwidth_hz=1)[0] for seed in range(400)]
    assert np.degrees(np.angle(first)).std() == pytest.approx(3, rel=0.15)


@pytest.mark.parametrize(("gain_db", "phase_deg"), [(1, 0), (0, 5), (-0.5, -3)])
def test_iq_imbalance_has_the_textbook_image(gain_db, phase_deg):
    spectrum = np.fft.fft(emulate(tones(np.arange(1000), [0.1]), iq_gain_db=gain_db, iq_phase_deg=phase_deg))
    gain, cosine = 10 ** (gain_db / 20), np.cos(np.radians(phase_deg))
    image = (1 - 2 * gain * cosine + gain**2) / (1 + 2 * gain * cosine + gain**2)
    assert abs(spectrum[-100] / spectrum[100]) ** 2 == pytest.approx(image, rel=1e-3)


def test_dc_offset_is_relative_to_the_signal_and_is_not_shifted():
    out = emulate(np.zeros(500), dc_offset_db=-20, level_db=-30, carrier_offset_hz=1e5)
    assert power_db(out.mean()) == pytest.approx(-50, abs=1e-3)


def test_level_steps_scale_signal_and_noise_alike():
    samples = white(1000)
    out = emulate(samples, noise_variance=0.1, level_db=-20, level_step_db=-20, level_period_s=300e-6)
    gain = np.repeat([0.1, 0.01, 0.1, 0.01], 300)[:1000]
    np.testing.assert_allclose(out, emulate(samples, noise_variance=0.1) * gain, rtol=1e-6)


@pytest.mark.parametrize("bits", [8, 12])
def test_adc_adds_a_twelfth_of_a_step_squared_on_each_axis(bits):
    samples = white(100_000)
    out, step = emulate(samples, adc_bits=bits, adc_backoff_db=15), 2.0 ** (1 - bits)
    assert power_db(out - samples * 10 ** (-15 / 20)) == pytest.approx(10 * np.log10(step**2 / 6), abs=0.05)
    assert not (out.view(np.float32) % step).any()


def test_adc_clips_at_full_scale():
    parts = emulate(white(100_000), adc_bits=8, adc_backoff_db=10, level_db=10).view(np.float32)
    assert (parts.min(), parts.max()) == (-1, 127 / 128)
    assert np.mean(parts == -1) == pytest.approx(0.0795, abs=0.003)  # Q(√2 · 127.5 / 128)


def test_gaps_remove_samples_without_a_trace():
    out = emulate(np.arange(1000), gap_samples=50, gap_period_s=400e-6)
    np.testing.assert_array_equal(out, np.r_[0:400, 450:850, 900:1000])


@pytest.mark.parametrize("smoothness", [1, 2, 3.5, 100])
def test_amplifier_follows_rapp_and_keeps_the_phase(smoothness):
    amplitude, saturation = np.linspace(0, 8, 200), 10 ** (6 / 20)
    out = emulate(amplitude * np.exp(0.7j), amplifier_backoff_db=6, amplifier_smoothness=smoothness)
    expected = amplitude / (1 + (amplitude / saturation) ** (2 * smoothness)) ** (0.5 / smoothness)
    np.testing.assert_allclose(out, expected * np.exp(0.7j), atol=2e-6)


@pytest.mark.parametrize(
    "setting", [{"adc_bits": 1}, {"carrier_offset_hz": np.nan}, {"timing_offset_samples": -1}, {"gap_period_s": 0}]
)
def test_a_bad_value_is_refused_by_name(setting):
    with pytest.raises(ValueError, match=f"{next(iter(setting))} must be"):
        Impairments(**setting)
