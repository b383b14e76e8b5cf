"""The dense estimator, on echoes that outlast the prefix. The channel is made here, at the radio's rate."""

import audio_channels as channels
import numpy as np
import pytest
from scipy import signal

from dsp import DetectorSettings, Waveform
from dsp.frame.build import build_frame
from dsp.frame.layout import FrameFormat
from dsp.receive.receiver import Receiver
from dsp.settings import EstimatorSettings, ReceiverSettings
from dsp.waveforms import WAVEFORMS
from tests.dsp.receive.link import ber, flagged, numbers

CP, CARRIER = 96, 0.35
"""The carrier is in cycles a sample, and shares the clock's offset."""


def frame_format(kind="gocdm", pilot_fraction=1 / 16, oversample=2):
    return FrameFormat(Waveform(kind, 8, 64, CP), 12, oversample, pilot_fraction)


def heard(format, snr_db=20.0, ppm=100.0, frames=1):
    """A tenth of the tail's power comes after the prefix."""
    rng, oversample = np.random.default_rng(1), format.oversample
    sent = np.pad(np.concatenate([build_frame(format, 1, number).samples for number in range(frames)]), 1000)
    delays = np.arange(3 * CP * oversample)
    tail = rng.normal(size=(len(delays), 2)) @ [1, 1j] * 10 ** (-delays / (2 * CP * oversample))
    samples = signal.oaconvolve(sent, tail / np.linalg.norm(tail) + (delays == 0))
    if ppm:
        samples = channels.resampled(samples, 1 + ppm * 1e-6)
        samples = samples * np.exp(2j * np.pi * CARRIER * ppm * 1e-6 * np.arange(len(samples)))
    samples /= samples[3000:-3000].std()
    return samples + rng.normal(size=(len(samples), 2)) @ [1, 1j] * np.sqrt(oversample / 2 * 10 ** (-snr_db / 10))


def receive(format, samples, detector="ep"):
    settings = ReceiverSettings(DetectorSettings(detector), estimator=EstimatorSettings("dense"))
    with Receiver(format, settings, keep_blocks=True) as receiver:
        return receiver.push(samples.astype(np.complex64)) + receiver.flush()


@pytest.mark.parametrize("kind", WAVEFORMS)
def test_every_waveform_loses_under_a_decibel_to_the_estimate_and_the_short_prefix(kind):
    format = frame_format(kind)
    (frame,) = receive(format, heard(format))
    assert 19 < frame.snr_db < 20.5 and not frame.lost_blocks
    assert ber([frame]) < (8e-3 if kind == "ofdm" else 1e-3)  # uncoded OFDM in Rayleigh fading has 5e-3
    assert frame.beyond_prefix == pytest.approx(0.05, abs=0.02)
    sent = format.waveform.modulate(format.waveform.constellation.map(frame.labels[3]))
    left = frame.blocks[3] - frame.channel.matrix(3) @ sent
    assert left.var() == pytest.approx(frame.channel.noise_variance[3], rel=0.25)


@pytest.mark.parametrize(("snr_db", "ppm", "pilot_fraction"), [(5, 100, 1 / 16), (15, -200, 0), (25, 200, 1 / 16)])
def test_the_clock_and_the_snr_are_measured(snr_db, ppm, pilot_fraction):
    format = frame_format(pilot_fraction=pilot_fraction)
    frames = receive(format, heard(format, snr_db, ppm, frames=2))
    assert numbers(frames) == [0, 1]
    for frame in frames:
        assert frame.snr_db == pytest.approx(snr_db - 0.5, abs=1)
        assert frame.clock_offset_ppm == pytest.approx(-ppm, abs=15)
        assert frame.carrier_offset == pytest.approx(2 * CARRIER * ppm * 1e-6, rel=0.03)


@pytest.mark.parametrize(("detector", "oversample", "pilot_fraction"), [("mp", 2, 1 / 16), ("mmse", 1, 0)])
def test_a_clean_cable_makes_no_errors(detector, oversample, pilot_fraction):
    format = frame_format(pilot_fraction=pilot_fraction, oversample=oversample)
    (frame,) = receive(format, build_frame(format, 1, 0).samples, detector)
    assert ber([frame]) == 0 and frame.snr_db > 40 and not frame.lost_blocks


def test_a_resonance_is_not_taken_for_coloured_noise():
    """Most of the power lies in a fifth of the band, far from its centre, as a phone under water has it."""
    format = frame_format()
    sound = signal.lfilter([1], [1, -0.85 * np.exp(-1j)], heard(format, snr_db=100))
    noise = np.random.default_rng(0).normal(size=(len(sound), 2)) @ [1, 1j] * 0.1 * sound[3000:-3000].std()
    (frame,) = receive(format, sound + noise)
    assert frame.snr_db > 18.5 and ber([frame]) < 1e-2


def test_a_gain_control_and_a_wandering_phase_are_followed():
    format = frame_format()
    samples = heard(format)
    time = np.linspace(0, 1, len(samples))
    (frame,) = receive(format, samples * np.exp(0.4 * np.cos(5 * time) + 1j * np.sin(7 * time)))
    assert frame.snr_db > 18.5 and ber([frame]) < 1e-3


def test_a_whistle_costs_only_its_own_frequencies():
    format = frame_format()
    samples = heard(format)
    (frame,) = receive(format, samples + 0.6 * np.exp(0.7j * np.arange(len(samples))))
    assert ber([frame]) < 5e-3  # as white noise, its 4 dB would give 0.1


def test_a_frame_that_lacks_samples_is_cut_and_a_burst_is_flagged():
    format = frame_format()
    samples = heard(format, frames=3)
    burst = format.samples + 9000 + np.arange(600)
    samples[burst] += np.random.default_rng(0).normal(0, 2, 600)
    frames = receive(format, np.delete(samples, slice(9000, 9100)))
    assert (frames[0].reason, numbers(frames), flagged(frames)) == ("cut", [1, 2], [1])
