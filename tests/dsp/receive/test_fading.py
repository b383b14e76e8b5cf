"""Channels with many paths: Jakes fading from a generator that is not the emulator's, and dense echoes."""

import numpy as np
import pytest

from dsp import DetectorSettings, Paths, Waveform, detect_symbols
from dsp.constellations import bit_errors
from dsp.frame.build import build_frame
from dsp.frame.layout import FrameFormat
from dsp.frame.payload import payload
from dsp.frame.pilots import pilots
from tests.dsp.receive.link import Link, ber, flagged, numbers, received

PILOTED = FrameFormat(pilot_fraction=0.125)
FOUR_TAPS = np.array([0, 2, 4, 6]), np.array([0.0, -2, -5, -9])
TWELVE_TAPS = np.arange(0, 36, 3), -np.arange(12.0)


def through_jakes_fading(format, frames, taps, doppler_hz, ebn0_db):
    """At 1 MS/s. Each tap is white noise, filtered to the classical spectrum by one long FFT."""
    rng, (delays, powers_db) = np.random.default_rng(0), taps
    sent = np.concatenate([*(build_frame(format, 1, number).samples for number in range(frames)), np.zeros(400)])
    size = 1 << len(sent).bit_length()
    reach = doppler_hz / 1e6 * size
    bins = np.arange(-int(reach) - 1, int(reach) + 2)
    share = np.diff(np.arcsin(np.clip((np.append(bins, bins[-1] + 1) - 0.5) / reach, -1, 1))) / np.pi
    heard = rng.normal(size=(len(sent), 2)) @ [1, 1j] * np.sqrt(format.waveform.noise_variance(ebn0_db) / 2)
    for delay, power in zip(delays, 10 ** (powers_db / 10) / np.sum(10 ** (powers_db / 10)), strict=True):
        spectrum = np.zeros(size, np.complex64)
        spectrum[bins] = rng.normal(size=(len(bins), 2)) @ [1, 1j] * np.sqrt(power * share / 2)
        heard += np.fft.ifft(spectrum, norm="forward")[: len(sent)] * np.roll(sent, delay)
    return heard


@pytest.mark.parametrize(
    ("taps", "doppler_hz", "true_tap_ber"),
    [(FOUR_TAPS, 1100, 3.1e-3), (FOUR_TAPS, 2300, 1.7e-3), (TWELVE_TAPS, 1100, 4.6e-4)],
    ids=["4 taps at 1100 Hz", "4 taps at 2300 Hz", "12 taps at 1100 Hz"],
)
def test_pilots_hold_jakes_fading_within_twice_the_ber_of_true_taps(taps, doppler_hz, true_tap_ber):
    """The figures are those of exact EP with the true taps at 10 dB, from a separate dense implementation."""
    frames = Link(PILOTED).receive(through_jakes_fading(PILOTED, 100, taps, doppler_hz, 10))
    assert len(received(frames)) >= 99
    assert true_tap_ber / 2 < ber(frames) < 2 * true_tap_ber
    assert len(flagged(frames)) <= 3


def test_without_pilots_a_frame_that_fading_spoils_is_flagged():
    format = FrameFormat()
    frames = received(Link(format).receive(through_jakes_fading(format, 30, FOUR_TAPS, 1100, 14)))
    spoilt = {frame.number for frame in frames if ber([frame]) > 0.02}
    assert len(spoilt) > 5 and spoilt <= set(flagged(frames))


def detected_on(paths, samples, frame, start):
    """The bit errors of `detect_symbols` on a frame that begins at `start`, with paths that count from there."""
    format, waveform = frame.format, frame.format.waveform
    starts = format.training.length + waveform.cp + format.block_span * np.arange(format.data_blocks)[:, None]
    blocks, noise = samples[start + starts + np.arange(waveform.block_length)], 10 ** (-frame.snr_db / 10)
    found = detect_symbols(
        waveform, blocks, paths.advanced(starts), noise, DetectorSettings("ep"), pilots(format).prior
    )
    return bit_errors(payload(format, 1, frame.number), found.labels).sum()


@pytest.mark.parametrize("pilot_fraction", [0, 0.125])
def test_reported_paths_fit_every_block_of_the_frame(pilot_fraction):
    format = FrameFormat(pilot_fraction=pilot_fraction)
    samples = through_jakes_fading(format, 6, FOUR_TAPS, 1100 if pilot_fraction else 150, 16)
    frames = received(Link(format).receive(samples))
    assert len(frames) == 6
    for frame in frames:
        assert detected_on(frame.paths, samples, frame, frame.start) < 2 * ber([frame]) * format.bits + 10


def echoes(count, decay):
    """A path at every delay, falling by e every `decay` samples, as in shallow water."""
    gain = np.random.default_rng(4).normal(size=(count, 2)) @ [1, 1j] * np.exp(-np.arange(count) / decay / 2)
    gain = np.convolve(gain, [1, 1.5, 1], "same")  # a transducer's band, whose edges are all but nulls
    return Paths(gain / np.linalg.norm(gain), np.arange(float(count)), np.zeros(count))


@pytest.mark.parametrize(
    ("count", "cp", "pilot_fraction", "frames"),
    [
        (110, 128, 0, 2),
        (110, 128, 0.125, 2),
        (256, 256, 0.125, 2),
        # Here the ratio of one frame's BERs lies anywhere from 1 to 3, so it takes a dozen to measure the mean.
        pytest.param(256, 256, 0, 12, marks=pytest.mark.slow),
    ],
)
def test_there_is_no_limit_on_taps_below_the_prefix(count, cp, pilot_fraction, frames):
    link = Link(FrameFormat(Waveform(n=128, cp=cp), 12, 1, pilot_fraction), echoes(count, count / 2), 11)
    samples = link.samples(frames + 1)[: frames * link.format.length + 2 * cp]
    given, found = (link.receive(samples, injected=injected) for injected in (True, False))
    assert numbers(given) == numbers(found) == list(range(frames))
    known = [detected_on(link.channel, samples, frame, frame.number * link.format.length) for frame in given]
    assert ber(given) == pytest.approx(sum(known) / (frames * link.format.bits), rel=0.1)
    assert 0 < ber(found) < 2 * ber(given)
    assert len(given[0].paths) > 0.9 * count


def test_mp_says_when_it_has_not_converged_and_not_otherwise():
    link = Link(FrameFormat(Waveform(n=64, cp=64), 4), echoes(60, 30), 18)
    frames = link.receive(link.samples(3), "mp")[:2]
    assert all(frame.unconverged_blocks and not frame.lost_blocks for frame in frames)
    assert ber(frames) > 10 * ber(link.receive(link.samples(3), "ep"))
    for ebn0_db in (3, 16):
        sparse = Link(ebn0_db=ebn0_db)
        frames = sparse.receive(sparse.samples(10), "mp")
        assert len(numbers(frames)) == 10 and flagged(frames) == []
