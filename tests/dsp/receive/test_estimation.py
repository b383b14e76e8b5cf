"""What the receiver learns of the channel from the samples alone."""

from dataclasses import replace

import numpy as np
import pytest

from dsp import DetectorSettings, Paths, Waveform
from dsp.channel.model import ChannelModel
from dsp.constellations import MODULATIONS
from dsp.estimate.wiener_estimator import WienerEstimator
from dsp.frame.layout import FrameFormat
from dsp.metrics.theory import awgn_ber
from dsp.receive import attempts
from dsp.receive.receiver import Receiver
from dsp.settings import ReceiverSettings
from dsp.sync import acquisition
from dsp.waveforms import WAVEFORMS
from tests.dsp.receive.link import THREE_PATHS, Link, ber, flagged, numbers, received

DIRECT = Paths(np.ones(1, complex), np.zeros(1), np.zeros(1))
PAPER = {
    "eva": (FrameFormat(), ChannelModel("eva", sample_rate_hz=15.36e6, max_doppler_hz=2315), 5),
    "uwa": (FrameFormat(Waveform(n=16, cp=48)), ChannelModel("uwa", sample_rate_hz=3200, max_doppler_hz=177.8), 10),
}


@pytest.mark.parametrize("scale", [1, 50], ids=["underspread", "overspread"])
@pytest.mark.parametrize("injected", [False, True])
def test_each_paths_delay_doppler_and_gain_and_the_snr_are_reported(scale, injected):
    link = Link(channel=Paths(THREE_PATHS.gain, THREE_PATHS.delay, THREE_PATHS.doppler * scale))
    frames = link.receive(link.samples(4), injected=injected)
    assert numbers(frames) == [0, 1, 2, 3]
    for frame in frames:
        true = link.paths(frame.number)
        assert frame.paths.delay.tolist() == true.delay.tolist()
        np.testing.assert_allclose(frame.paths.doppler, true.doppler, atol=1e-5)
        for time in (0, link.format.length * 0.9):
            np.testing.assert_allclose(frame.paths.advanced(time).gain, true.advanced(time).gain, atol=0.04)
        assert frame.snr_db == pytest.approx(-10 * np.log10(link.format.waveform.noise_variance(16)), abs=0.3)
        assert frame.beyond_prefix == 0


@pytest.mark.parametrize("name", PAPER)
@pytest.mark.parametrize(("ebn0_db", "detector"), [(10, "mp"), (10, "ep"), (14, "ep")])
def test_estimated_paths_cost_little_on_the_papers_channels(name, ebn0_db, detector):
    format, model, reach = PAPER[name]
    link, count = Link(format, model, ebn0_db), 100 if ebn0_db == 10 else 400
    samples = link.samples(count)
    given, found = (link.receive(samples, detector, injected, doppler_taps=reach) for injected in (True, False))
    assert numbers(given) == numbers(found) and len(numbers(found)) > 0.99 * count
    # The README's 1.2 times. At 10 dB there are errors enough to hold it closer.
    assert 0 < ber(found) < (1.1 if ebn0_db == 10 else 1.2) * ber(given)


@pytest.mark.parametrize("name", PAPER)
def test_there_is_no_error_floor(name):
    format, model, reach = PAPER[name]
    link = Link(format, model, 25)
    frames = link.receive(link.samples(150), "mp", doppler_taps=reach)
    assert len(received(frames)) == 150 and ber(frames) < 1e-5


@pytest.mark.parametrize(
    ("link", "count"),
    [(Link(*PAPER["uwa"][:2], 5), 200), (Link(FrameFormat(Waveform(modulation="bpsk")), DIRECT, 1.9), 100)],
    ids=["uwa", "bpsk"],
)
def test_sync_and_header_outlast_the_payload(link, count):
    frames = link.receive(link.samples(count))
    assert ber(frames) > 4.5e-2 and len(received(frames)) > 0.99 * count


@pytest.mark.parametrize(("modulation", "ebn0_db"), zip(MODULATIONS, (5, 5, 8, 9, 13), strict=True))
def test_awgn_ber_with_estimated_paths_is_near_theory(modulation, ebn0_db):
    link = Link(FrameFormat(Waveform(modulation=modulation)), DIRECT, ebn0_db)
    expected = awgn_ber(link.format.waveform.constellation, 1 / link.format.waveform.noise_variance(ebn0_db))
    frames = link.receive(link.samples(40), "mp")
    assert numbers(frames) == list(range(40))
    assert ber(frames) == pytest.approx(expected, rel=0.08)


@pytest.mark.parametrize("kind", WAVEFORMS)
@pytest.mark.parametrize("detector", ["mp", "mmse", "ep"])
def test_every_waveform_runs_with_every_detector(kind, detector):
    link = Link(FrameFormat(Waveform(kind)), ebn0_db=18)
    samples = link.samples(4)
    given, found = (link.receive(samples, detector, injected) for injected in (True, False))
    assert numbers(found) == [0, 1, 2, 3]
    assert ber(given) < (0.02 if kind == "ofdm" else 1e-3)  # OFDM has no diversity against the channel's nulls
    assert ber(found) < 1.5 * ber(given) + 1e-4


@pytest.mark.parametrize(("m", "n", "cp"), [(3, 7, 20), (5, 25, 21), (1, 97, 30), (16, 128, 300), (64, 64, 40)])
def test_any_block_size_works(m, n, cp):
    slow = Paths(THREE_PATHS.gain, THREE_PATHS.delay, THREE_PATHS.doppler * min(1, 256 / (m * n)))
    link = Link(FrameFormat(Waveform("gocdm", m, n, cp), 8), slow, 22)
    frames = link.receive(link.samples(4))
    assert numbers(frames) == [0, 1, 2, 3] and ber(frames) < 1e-3


def test_two_paths_of_one_delay_are_told_apart():
    link = Link(channel=Paths(np.array([0.8, 0.6j]), np.zeros(2), np.array([1.1e-3, -1.1e-3])), ebn0_db=18)
    frames = link.receive(link.samples(10))
    assert numbers(frames) == list(range(10)) and ber(frames) < 1e-4
    for frame in frames:
        strongest = abs(frame.paths.gain).argsort()[-2:]
        np.testing.assert_allclose(frame.paths.doppler[strongest], [-1.1e-3, 1.1e-3], atol=1e-4)


def test_taps_that_fade_within_a_block_are_followed():
    """At 1 MS/s, five of EVA's paths share one tap. A deep fade may cost a frame, so the median is what is held."""
    link = Link(channel=ChannelModel("eva", sample_rate_hz=1e6, max_doppler_hz=1100), ebn0_db=20)
    rates = np.array([ber([frame]) for frame in received(link.receive(link.samples(60)))])
    assert len(rates) >= 59 and np.median(rates) < 1e-4 and np.mean(rates > 0.05) < 0.06


def test_a_path_beyond_the_prefix_is_reported():
    link = Link(FrameFormat(Waveform(cp=8)))
    assert link.receive(link.samples(1))[0].beyond_prefix == pytest.approx(0.37**2, abs=0.02)


def test_noise_passes_for_no_more_paths_in_the_longest_blocks_than_in_short_ones():
    link = Link(FrameFormat(Waveform(m=128, n=128), 16, 1, 0.125), replace(THREE_PATHS, doppler=np.zeros(3)), 6)
    samples = link.samples(2)
    with Receiver(link.format, ReceiverSettings(DetectorSettings("ep")), keep_blocks=True) as receiver:
        frames = received(receiver.push(samples) + receiver.flush())
    assert len(frames) == 2 and max(len(frame.channel.delays) for frame in frames) <= len(THREE_PATHS) + 2


@pytest.mark.parametrize("kind", ["gocdm", "ofdm"])
def test_clean_paths_that_turn_several_times_in_a_long_block_seldom_need_a_second_reading(kind, monkeypatch):
    again, other_attempts = [], attempts._other_attempts
    monkeypatch.setattr(attempts, "_other_attempts", lambda *arguments: again.append(1) or other_attempts(*arguments))
    link = Link(FrameFormat(Waveform(kind, 128, 128), 24), PAPER["eva"][1], 14)
    frames = link.receive(link.samples(8))
    assert numbers(frames) == list(range(8)) and not flagged(frames) and len(again) <= 1


def test_two_paths_of_one_delay_that_beat_once_a_long_block_are_both_in_the_first_estimate(monkeypatch):
    monkeypatch.setattr(WienerEstimator, "refit", lambda self: pytest.fail("the first estimate was poor"))
    channel = Paths(np.array([0.9, 0.3j]), np.zeros(2), np.array([0.6, -0.6]) / 4096)
    link = Link(FrameFormat(Waveform(m=64, n=64)), channel, 20)
    frames = link.receive(link.samples(2))
    assert numbers(frames) == [0, 1] and ber(frames) == 0


@pytest.mark.parametrize("size", [2, 4])
def test_noise_alone_seldom_flags_a_frame_of_very_short_blocks(size):
    link = Link(FrameFormat(Waveform(m=size, n=size, cp=2), 256), DIRECT, 8)
    frames = link.receive(link.samples(60))
    assert len(numbers(frames)) == 60 and len(flagged(frames)) <= 3


def test_with_no_shortcuts_a_long_pilot_shows_the_faint_paths_that_a_first_look_misses(monkeypatch):
    """They have 0.2% of the noise's power, which is 33 times the noise over the pilot, and 8 over the first look."""
    delays, found, read_start = np.arange(0, 2000, 100), [], acquisition.read_start

    def noted(*arguments):
        if start := read_start(*arguments):
            found.append(np.isin(delays, start.track.delay[: start.track.status["clusters"][0]]).sum())
        return start

    monkeypatch.setattr(acquisition, "read_start", noted)
    channel = Paths(np.where(delays, 0.001**0.5, 1) + 0j, delays.astype(float), np.zeros(20))
    link = Link(FrameFormat(Waveform(m=64, n=32, cp=2048), 1), channel, 0)
    for shortcuts in (True, False):
        assert numbers(link.receive(link.samples(1), shortcuts=shortcuts)) == [0]
    assert len(found) == 2 and found[0] < 10 < found[1]
