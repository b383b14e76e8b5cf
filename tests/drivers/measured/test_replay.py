"""Files of measured channels through the emulator, against the uwa-channels package and against the formulas."""

from functools import partial

import h5py
import numpy as np
import pytest
import soundfile
import uwa_channels as peer
from scipy.interpolate import CubicSpline
from scipy.signal import fftconvolve

from drivers.errors import RadioSetupError
from drivers.measured.layouts import open_measurement
from dsp.channel.emulator import ChannelEmulator
from dsp.channel.measured import Response
from dsp.channel.replay import Replay
from tests.drivers.measured.files import (
    CARRIER_HZ,
    CONTAINERS,
    SNAPSHOT_RATE_HZ,
    TAP_RATE_HZ,
    save,
    uwa_channels,
    watermark,
)
from tests.dsp.channel.streams import power_db, tones, white

RATE_HZ, CARD_HZ = 6400.0, 96_000
narrow_tones = partial(tones, frequencies=(-0.1, -0.07, 0.02, 0.05, 0.09))
"""The package reads a drifting signal off a cubic spline, which is 1% out at a quarter of its rate."""


def replayed(path, sent, carrier_hz=CARRIER_HZ, hydrophone=0, start_s=0.0, cuts=(), rate_hz=RATE_HZ):
    with open_measurement(path, hydrophone) as measurement:
        emulator = ChannelEmulator(1, rate_hz)
        emulator.set(Replay(Response(measurement, rate_hz, carrier_hz), start_s))
        return np.concatenate([*map(emulator.push, np.split(sent, cuts)), emulator.flush()])


def passband(baseband, times_s, carrier_hz):
    return np.real(baseband * np.exp(2j * np.pi * carrier_hz * times_s))


def error_db(heard, expected, margin=200):
    inside = slice(margin, min(len(heard), len(expected)) - margin)
    return power_db(heard[inside] - expected[inside]) - power_db(expected[inside])


@pytest.mark.parametrize(
    ("container", "keys", "carrier_hz", "start_s"),
    [
        ("7.3", {}, 24e3, 0),
        ("5", {"phase": "theta_hat"}, 24.7e3, 0),
        ("7", {"phase": "phi_hat"}, 24e3, 7.25),
        ("7.3", {"phase": "phi_hat", "speed_m_s": -9}, 23.3e3, 0.5),
        ("5", {"phase": "phi_hat", "f_resamp": 1.002}, 24.7e3, 6),
    ],
)
def test_the_uwa_channels_package_gives_the_same_signal(tmp_path, container, keys, carrier_hz, start_s):
    path = save(tmp_path / "c.mat", uwa_channels(9, **keys), container)
    heard = replayed(path, narrow_tones(np.arange(9600)), carrier_hz, hydrophone=1, start_s=start_s)
    times_s = np.arange(1.5 * CARD_HZ) / CARD_HZ
    sound = passband(narrow_tones(times_s * RATE_HZ), times_s, carrier_hz)
    theirs = peer.replay(sound, CARD_HZ, [1], peer.load_channel(path), start=round(start_s * TAP_RATE_HZ))[:, 0]
    ours = passband(heard, np.arange(len(heard)) / RATE_HZ, carrier_hz)
    assert error_db(ours, theirs[:: round(CARD_HZ / RATE_HZ)]) < -45  # its resampling filters ripple by about −50 dB


def test_a_drift_follows_its_formula_over_the_whole_band(tmp_path):
    variables, carrier_hz = uwa_channels(8, 1, "phi_hat", speed_m_s=-9), 23.3e3
    heard = replayed(save(tmp_path / "c.mat", variables), tones(np.arange(12_000)), carrier_hz, start_s=5.5)
    times_s, (phi,), (taps,) = np.arange(len(heard)) / RATE_HZ, variables["phi_hat"], variables["h_hat"].swapaxes(0, 1)
    phase = CubicSpline(np.arange(len(phi)) / TAP_RATE_HZ - 5.5, phi - phi[round(5.5 * TAP_RATE_HZ)])
    source_s, expected = times_s + phase(times_s) / (2 * np.pi * CARRIER_HZ), 0
    for tap, gains in enumerate(taps):
        sent_s = source_s - tap / TAP_RATE_HZ
        about_fc = tones(sent_s * RATE_HZ) * np.exp(2j * np.pi * (carrier_hz - CARRIER_HZ) * sent_s)
        expected += CubicSpline(np.arange(len(gains)) / SNAPSHOT_RATE_HZ, gains)(5.5 + source_s) * about_fc
    expected = passband(expected * np.exp(1j * phase(source_s)), times_s, CARRIER_HZ)
    assert error_db(passband(heard, times_s, carrier_hz), expected) < -58


@pytest.mark.parametrize(("container", "speed_m_s"), list(zip(CONTAINERS, (0.0, 3.0, -8.0), strict=True)))
def test_watermark_is_linear_in_time_and_then_stretched(tmp_path, container, speed_m_s):
    variables, carrier_hz = watermark(8, V0=speed_m_s), 23.5e3
    heard = replayed(save(tmp_path / "c.mat", variables, container), tones(np.arange(12_000)), carrier_hz, start_s=5.5)
    assert len(heard) == pytest.approx(12_000 / (1 - speed_m_s / 1500), abs=1)
    times_s = np.arange(len(heard)) / RATE_HZ
    source_s, expected = times_s * (1 - speed_m_s / 1500), 0
    for tap, gains in enumerate(variables["h"].T):
        sent_s = source_s - tap / TAP_RATE_HZ
        about_fc = tones(sent_s * RATE_HZ) * np.exp(2j * np.pi * (carrier_hz - CARRIER_HZ) * sent_s)
        expected += np.interp(5.5 + source_s, np.arange(len(gains)) / variables["fs_t"], gains) * about_fc
    assert error_db(passband(heard, times_s, carrier_hz), passband(expected, source_s, CARRIER_HZ)) < -58


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "FLOAT"])
def test_a_wav_file_is_a_passband_convolution(tmp_path, subtype):
    room = white(2 * 9600).real.reshape(-1, 2) * np.exp(-np.arange(9600) / 2000)[:, None] / 4
    soundfile.write(tmp_path / "room.wav", room, 48_000, subtype)
    heard = replayed(tmp_path / "room.wav", tones(np.arange(8000)), 9e3, hydrophone=1, rate_hz=12e3)
    times_s = np.arange(32_000) / 48e3
    sound = passband(tones(times_s * 12e3), times_s, 9e3)
    expected = fftconvolve(sound, soundfile.read(tmp_path / "room.wav")[0][:, 1])[:32_000:4]
    ours = passband(heard, times_s[::4], 9e3)
    assert error_db(ours * expected[2500:-50].std() / ours[2500:-50].std(), expected, margin=2500) < -58


def test_chunks_do_not_matter(tmp_path):
    path, sent = save(tmp_path / "c.mat", uwa_channels(phase="phi_hat", f_resamp=0.999)), white(9000)
    for cuts in ([0, 1, 2, 513, 8999], np.arange(5, 9000, 101)):
        assert np.array_equal(replayed(path, sent, cuts=cuts), replayed(path, sent))


@pytest.mark.parametrize("layout", [uwa_channels, watermark])
def test_the_level_is_the_power_that_a_signal_comes_out_with(tmp_path, layout):
    variables = layout(8)
    name = "h" if "h" in variables else "h_hat"
    variables[name] = white(variables[name].size).reshape(variables[name].shape)  # a spline sags between such snapshots
    path = save(tmp_path / "c.mat", variables)
    with open_measurement(path) as measurement:
        level = Response(measurement, RATE_HZ, CARRIER_HZ).level(lambda frequency: 1.0 * (frequency == 0))
    assert power_db(replayed(path, np.ones(51_200))) == pytest.approx(10 * np.log10(level.power), abs=0.02)
    assert level.empty == 0


def test_h5py_users_may_keep_real_and_imaginary_parts_apart(tmp_path):
    path, sent = save(tmp_path / "c.mat", uwa_channels()), white(2000)
    expected = replayed(path, sent)
    with h5py.File(path, "r+") as file:
        pairs = file.pop("h_hat")[:]
        file["h_hat/real"], file["h_hat/imag"] = pairs["real"], pairs["imag"]
        del file["params/fc"]
        file["params/fc"] = 24_000
    assert np.array_equal(replayed(path, sent), expected)


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"x": np.ones(3)}, "neither Watermark's array h .* but x"),
        (watermark(fs_tau=0.0), "fs_tau is 0"),
        (watermark(fs_t=np.ones(2)), "must have the number fs_t"),
        (watermark(V0=np.nan), "V0 is nan"),
        (watermark(h=np.full((90, 4), np.nan)), "NaN or infinity, at time index 0"),
        (uwa_channels(h_hat=np.ones((64, 80))), "h_hat is 64 × 80, and must be delay × receiver × time"),
        (uwa_channels(theta_hat=np.ones((100, 2))), "theta_hat is 100 × 2"),
        (uwa_channels(phi_hat=np.arange(200.0).reshape(2, -1) * 1e6), "phi_hat jumps"),
        (uwa_channels(f_resamp=2.0), "f_resamp is 2"),
    ],
)
def test_a_wrong_file_is_refused_with_the_cause(tmp_path, container, variables, cause):
    with pytest.raises(RadioSetupError, match=f"c.mat: .*{cause}"):
        replayed(save(tmp_path / "c.mat", variables, container), white(1000))


@pytest.mark.parametrize("container", [*CONTAINERS, "wav"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, container):
    path = tmp_path / "c"
    if container == "wav":
        soundfile.write(path, white(500).real / 4, 96_000, format="WAV")
    whole = (path if container == "wav" else save(tmp_path / "c.mat", uwa_channels(1), container)).read_bytes()
    for length in (0, 14, 30, 140, len(whole) // 2, len(whole) - 9):
        path.write_bytes(whole[:length])
        with pytest.raises(RadioSetupError, match="cannot replay"):
            replayed(path, white(1000))
