"""The receiver on a wideband channel that is not the emulator's."""

from dataclasses import replace

import numpy as np
import pytest
from moving_source import CARRIER_HZ, FORMAT, SEARCH, SOUND_M_S, SYMBOL_RATE_HZ, Motion, burst, receive, trial

from dsp.frame.build import build_frame
from dsp.receive.receiver import Receiver
from dsp.settings import ReceiverSettings, ScaleSearch
from dsp.sync.warp import Warp
from tests.dsp.receive.link import ber, numbers, received

FRAME_S = FORMAT.length / SYMBOL_RATE_HZ


def speed_errors(motion, frames):
    """Each frame's reported speed, less the mean speed over it of the path that is nearest to that."""
    edges = [FRAME_S * np.array([frame.number, frame.number + 1]) for frame in frames]
    speeds = [np.diff(motion.travelled_m(times))[:, 0] / FRAME_S for times in edges]
    return [min(abs(true - frame.time_scale * SOUND_M_S)) for true, frame in zip(speeds, frames, strict=True)]


@pytest.mark.parametrize("speed_m_s", [-11, -6.5, -0.5, 0, 0.5, 3, 8, 11])
def test_three_paths_are_received_at_any_speed(speed_m_s):
    rng = np.random.default_rng(abs(round(10 * speed_m_s + 110)))
    for motion in (Motion.three_paths(speed_m_s, rng) for _ in range(2)):
        counts = trial([motion], 2, rng)
        assert (counts.missed, counts.flagged) == (0, 0)
        assert counts.ber < 1e-3
        assert max(speed_errors(motion, counts.frames)) < 0.2
        assert all(frame.snr_db == pytest.approx(20, abs=1) for frame in counts.frames)
        shifts_hz = [frame.carrier_offset * SYMBOL_RATE_HZ for frame in counts.frames]
        assert shifts_hz == pytest.approx([speed_m_s / SOUND_M_S * CARRIER_HZ] * 2, rel=0.05, abs=0.2)


def test_without_the_search_a_moving_source_is_lost():
    rng = np.random.default_rng(0)
    assert trial([Motion.three_paths(5, rng)], 3, rng, search=None).missed == 3


@pytest.mark.parametrize("change", [{"acceleration_m_s2": 1}, {"acceleration_m_s2": -0.1}, {"swell_m_s": 1.5}])
def test_a_speed_that_changes_is_followed(change):
    rng = np.random.default_rng(1)
    motion = Motion.three_paths(-3, rng, **change)
    counts = trial([motion], 4, rng)
    assert (counts.missed, counts.flagged) == (0, 0)
    assert counts.ber < 1e-3
    assert max(speed_errors(motion, counts.frames)) < 0.2


@pytest.mark.parametrize("kind", ["gocdm", "ocdm", "ofdm", "sc", "otfs", "afdm"])
@pytest.mark.parametrize("detector", ["mp", "ep", "mmse"])
def test_motion_costs_no_waveform_or_detector_more_than_a_still_channel(kind, detector):
    format = replace(FORMAT, waveform=replace(FORMAT.waveform, kind=kind), data_blocks=16)
    paths = np.array([1, 0.5j, -0.3]), np.array([0, 7, 20]) / SYMBOL_RATE_HZ
    still, moving = (
        trial([Motion(*paths, np.full(3, speed_m_s))], 3, np.random.default_rng(2), 8, format, search, detector)
        for speed_m_s, search in ((0.0, None), (-10.0, SEARCH))
    )
    assert still.missed == moving.missed == 0
    assert moving.ber == pytest.approx(still.ber, rel=0.4)


@pytest.mark.parametrize("change", [{"pilot_fraction": 0}, {"oversample": 3}, {"data_blocks": 2}, {"data_blocks": 100}])
def test_other_formats(change):
    rng = np.random.default_rng(3)
    counts = trial([Motion.three_paths(9, rng, spread=0.02)], 2, rng, format=replace(FORMAT, **change))
    assert counts.missed == 0
    assert counts.ber < 1e-3


@pytest.mark.parametrize(("speed_m_s", "offset_hz"), [(0, 178), (7, -60), (-4, 5)])
def test_a_shift_that_is_not_from_motion(speed_m_s, offset_hz):
    rng = np.random.default_rng(4)
    motion = Motion.three_paths(speed_m_s, rng)
    samples = burst(motion, 2, 20, rng)
    frames = receive(samples * np.exp(1j * np.pi * offset_hz / SYMBOL_RATE_HZ * np.arange(len(samples))))
    assert numbers(frames) == [0, 1]
    assert ber(frames) < 1e-3
    assert max(speed_errors(motion, frames)) < 0.4


def test_a_speed_that_jumps_between_frames_loses_none():
    rng = np.random.default_rng(5)
    parts = []
    for number, scale in enumerate(np.array([9, -9, 0, 2]) / SOUND_M_S):
        sent = build_frame(FORMAT, 1, number).samples
        time = np.arange(round(len(sent) / (1 + scale)))
        shift = np.exp(1j * np.pi * SEARCH.carrier * scale * time)
        parts.append(Warp(1 / (1 + scale) - 1, 1.0).apply(sent, len(time)) * shift)
    samples = np.concatenate(parts)
    frames = receive(samples + 0.05 * (rng.standard_normal((len(samples), 2)) @ [1, 1j]))
    assert [frame.time_scale * SOUND_M_S for frame in received(frames)] == pytest.approx([9, -9, 0, 2], abs=0.02)
    starts = np.cumsum([0, *map(len, parts[:-1])])
    assert [frame.start + frame.start_fraction for frame in frames] == pytest.approx(starts, abs=0.2)


def test_chunks_make_no_difference():
    rng = np.random.default_rng(6)
    samples = burst(Motion.three_paths(-8, rng, swell_m_s=1), 3, 8, rng)
    whole, cut = receive(samples), receive(samples, chunk=313)
    assert numbers(whole) == numbers(cut) == [0, 1, 2]
    assert all(np.array_equal(one.symbols, other.symbols) for one, other in zip(whole, cut, strict=True))


def test_noise_and_silence_hold_no_frames():
    noise = np.random.default_rng(7).standard_normal((200_000, 2)) @ [1, 1j]
    assert receive(np.concatenate([noise, np.zeros(30_000)])) == []


def test_a_warp_resamples_a_tone_exactly():
    warp = Warp(0.007, 3.75, np.array([100.0, 2000, 5000]), np.array([0, 1.5, -4]))
    time = np.arange(6000)
    found = warp.apply(np.exp(2j * np.pi * 0.31 * np.arange(7000)).astype(np.complex64), len(time))
    cycles = np.interp(time, [100, 2000, 8000], [0, 1.5, -9.5])
    expected = np.exp(2j * np.pi * (0.31 * (time / 1.007 - cycles / 3.75) - cycles))
    assert abs(found - expected)[10:].max() < 3e-3


def test_settings_that_cannot_work_are_refused():
    with pytest.raises(ValueError, match="oversample 2"):
        Receiver(replace(FORMAT, oversample=1), ReceiverSettings(scale_search=SEARCH))
    with pytest.raises(ValueError, match="reach"):
        ScaleSearch(0.5, 7.5)
    with pytest.raises(ValueError, match="carrier"):
        ScaleSearch(0.005, 0.1)
