"""Wideband paths, held to a real passband signal that is delayed and played faster, with no interpolator in it."""

from itertools import pairwise

import numpy as np
import pytest

from dsp.channel.emulator import ChannelEmulator
from dsp.channel.impairments import Impairments
from dsp.channel.model import ChannelModel, PathSpec
from tests.dsp.channel.streams import paths_of, power_db, tones, white

SYMBOL_RATE_HZ, RATE_HZ, CARRIER_HZ, SOUND_M_S = 3200.0, 6400.0, 24e3, 1500.0
CARRIER = CARRIER_HZ / SYMBOL_RATE_HZ
FRAME = 3000
"""In symbols."""


def model_of(*rows, **keys):
    """From rows of (gain in dB, delay in seconds, closing speed in m/s). A delay turns the carrier too."""
    paths = tuple(
        PathSpec(gain, -360 * CARRIER_HZ * delay, delay, speed / SOUND_M_S * CARRIER_HZ) for gain, delay, speed in rows
    )
    return ChannelModel(
        explicit=paths, sample_rate_hz=SYMBOL_RATE_HZ, round_delays=False, wideband_carrier_hz=CARRIER_HZ, **keys
    )


def stream(models, sent, cuts=(), noise_variance=0.0, **faults):
    """A frame through each model, pushed in the pieces that `cuts` make of it."""
    emulator, heard = ChannelEmulator(1, SYMBOL_RATE_HZ, 2), []
    for number, (model, frame) in enumerate(zip(models, sent.reshape(len(models), -1), strict=True)):
        emulator.set(model.paths(1, number, FRAME), noise_variance, Impairments(**faults), model.carrier)
        heard += [emulator.push(piece) for piece in np.split(frame, cuts)]
    return np.concatenate([*heard, emulator.flush()])


def passband(baseband, times_s):
    return np.real(baseband * np.exp(2j * np.pi * CARRIER_HZ * times_s))


def error_db(heard, times_s, rows):
    """Against the sum of the passband echoes, each of which is the sent sound at an earlier time."""
    gains = 10 ** (np.array([row[0] for row in rows]) / 20)
    sent_at_s = [(1 + speed / SOUND_M_S) * (times_s - delay_s) for _, delay_s, speed in rows]
    expected = gains / np.linalg.norm(gains) @ [passband(tones(each * RATE_HZ), each) for each in sent_at_s]
    return power_db(passband(heard, times_s) - expected) - power_db(expected)


@pytest.mark.parametrize(
    "rows",
    [
        [(0, 0, 11), (-3, 2.2e-3, 10.5), (-6, 6.9e-3, 0)],
        [(-6, 0, 11), (0, 14.7e-3, -11)],
        [(0, 1.234e-3, -140)],
    ],
)
def test_a_frame_is_the_passband_signal_stretched_on_each_path(rows):
    heard = stream([model_of(*rows)], tones(np.arange(2 * FRAME)))
    inside = np.arange(120, 2 * FRAME - 120)
    assert error_db(heard[inside], inside / RATE_HZ, rows) < -60


@pytest.mark.parametrize("speed_m_s", [-11, 0.5, 11])
def test_paths_of_one_speed_run_on_across_frames_and_change_the_number_of_samples(speed_m_s):
    rows = [(-2, 0, speed_m_s), (0, 3.3e-3, speed_m_s)]
    heard = stream([model_of(*rows)] * 12, tones(np.arange(24 * FRAME)))
    assert len(heard) == pytest.approx(24 * FRAME / (1 + speed_m_s / SOUND_M_S), abs=1)
    inside = np.arange(50, len(heard) - 50)
    assert error_db(heard[inside], inside / RATE_HZ, rows) < -60


def test_paths_drift_apart_within_a_frame_and_start_each_at_their_stated_delays():
    sent = np.zeros((30, 2 * FRAME), complex)
    sent[:, [100, 5900]] = 1
    heard = abs(stream([model_of((-3, 0, 11), (0, 10e-3, 8))] * 30, sent))
    for number in (0, 29):
        start = number * 2 * FRAME / (1 + 8 / SOUND_M_S)
        for place in (100, 5900):
            due = start + np.array([place / (1 + 11 / SOUND_M_S), 64 + place / (1 + 8 / SOUND_M_S)])
            found = [(first := round(each) - 20) + heard[first:][:40].argmax() for each in due]
            assert found == pytest.approx(due, abs=0.51)


def test_a_speed_that_changes_keeps_the_stream_unbroken():
    speeds_m_s = np.array([-11, -4, 0, 9, 11])
    heard = stream([model_of((0, 0, speed)) for speed in speeds_m_s], np.ones(10 * FRAME))
    ends = np.cumsum([0, *2 * FRAME / (1 + speeds_m_s / SOUND_M_S)])
    assert len(heard) == pytest.approx(ends[-1], abs=1)
    for speed, (start, end) in zip(speeds_m_s, pairwise(ends), strict=True):
        own = heard[int(start) + 10 : int(end) - 10]
        assert abs(own) == pytest.approx(1, abs=2e-3)
        assert np.angle(own[1:] / own[:-1]).mean() / 2 / np.pi * RATE_HZ == pytest.approx(16 * speed, abs=1e-3)


def test_jakes_fading_spreads_a_higher_tone_further():
    model = model_of((0, 0, 0), doppler_spectrum="jakes", max_doppler_hz=160.0)
    for tone_hz in (-2000, 2000):
        heard = stream([model], np.exp(2j * np.pi * tone_hz / RATE_HZ * np.arange(8 * FRAME)))[200:-200]
        power = abs(np.fft.fft(heard * np.hanning(len(heard)))) ** 2
        spread_hz = np.sqrt(power @ (np.fft.fftfreq(len(heard), 1 / RATE_HZ) - tone_hz) ** 2 / power.sum())
        assert spread_hz == pytest.approx(160 / np.sqrt(2) * (1 + tone_hz / CARRIER_HZ), rel=0.01)


def test_chunks_do_not_matter_with_redrawn_paths_or_a_change_of_model():
    keys = {"profile": "uwa", "sample_rate_hz": SYMBOL_RATE_HZ, "max_doppler_hz": 178, "angles": "full"}
    wide, narrow = ChannelModel(**keys, wideband_carrier_hz=CARRIER_HZ), ChannelModel(**keys)
    models, sent = [wide, wide, narrow, wide, wide, narrow], white(12 * FRAME)
    whole = stream(models, sent, noise_variance=0.1, clock_offset_ppm=80)
    for cuts in ([0, 1, 2, 129, 5999], np.arange(7, 2 * FRAME, 97)):
        assert np.array_equal(stream(models, sent, cuts, noise_variance=0.1, clock_offset_ppm=80), whole)


def test_echoes_outlive_a_change_of_model():
    narrow = ChannelModel(explicit=(PathSpec(delay_s=0.1),), sample_rate_hz=SYMBOL_RATE_HZ)
    wide, sent = model_of((0, 0.1, 0)), tones(np.arange(6 * FRAME))
    heard = stream([narrow, wide, narrow], sent)
    assert power_db(heard[660:] - sent[20:-640]) < -60


@pytest.mark.parametrize("rows", [[(1, -1, 0)], [(1, 0, 5.0)], [(np.nan, 0, 0)]])
def test_impossible_paths_are_refused(rows):
    with pytest.raises(ValueError, match=r"finite|too large"):
        ChannelEmulator(1, SYMBOL_RATE_HZ).set(paths_of(*rows), carrier=CARRIER)
