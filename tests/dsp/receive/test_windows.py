"""Long frames, which are received window by window, against the same frames received whole."""

import tracemalloc

import numpy as np
import pytest

from dsp import DetectorSettings, Waveform
from dsp.channel.impairments import Impairments
from dsp.coding import frame_code
from dsp.coding.settings import Coding
from dsp.estimate.estimator import estimated_span
from dsp.estimate.joining import channel_within, joined
from dsp.estimate.lines import fit_paths
from dsp.estimate.model import FrameChannel, Grid, droop
from dsp.frame.header import Header
from dsp.frame.layout import FrameFormat
from dsp.frame.payload import payload
from dsp.frame.sequences import random_bytes
from dsp.frame.synced import SyncedFrame
from dsp.kernels.functions import planes, zeros
from dsp.receive import attempts
from dsp.receive.readings import WindowedReading
from dsp.receive.receiver import Receiver
from dsp.receive.scoring import score
from dsp.settings import ReceiverSettings
from dsp.waveforms import WAVEFORMS
from tests.dsp.receive.link import THREE_PATHS, Link, ber, flagged, numbers, received
from tests.dsp.receive.test_coded import misfit
from tests.dsp.receive.test_fading import FOUR_TAPS, through_jakes_fading

LONG = FrameFormat(data_blocks=1800)


@pytest.fixture
def cut(monkeypatch):
    """From a call on, every frame is in so many windows."""

    def into(count):
        def windows(format):
            return tuple(
                range(int(part[0]), int(part[-1]) + 1) for part in np.array_split(range(format.data_blocks), count)
            )

        monkeypatch.setattr(FrameFormat, "windows", property(windows))

    return into


@pytest.fixture
def both(cut, monkeypatch):
    """The frames received in three windows, and whole."""
    add, added = WindowedReading.add, []
    monkeypatch.setattr(WindowedReading, "add", lambda *arguments: added.append(1) or add(*arguments))

    def receive(link, *arguments):
        cut(3)
        added.clear()
        frames, count = link.receive(*arguments), len(added)
        cut(1)
        whole = link.receive(*arguments)
        assert len(added) == count >= 3
        return frames, whole

    return receive


def test_the_usual_frame_is_one_window_and_a_long_one_has_every_block_in_one_of_several():
    assert FrameFormat(Waveform(m=128, n=128)).windows == (range(32),)
    assert [block for window in LONG.windows for block in window] == list(range(1800))
    assert [len(window) for window in LONG.windows] == [600] * 3


@pytest.mark.slow
@pytest.mark.parametrize("injected", [False, True], ids=["estimated", "injected"])
@pytest.mark.parametrize("pilot_fraction", [0, 0.125])
@pytest.mark.parametrize("kind", WAVEFORMS)
def test_windows_give_the_errors_and_the_report_of_the_whole_frame(both, kind, pilot_fraction, injected):
    link = Link(FrameFormat(Waveform(kind), LONG.data_blocks, 1, pilot_fraction), ebn0_db=7)
    samples = link.samples(1)
    for detector in ("ep", "mp", "mmse"):
        (frame,), (whole,) = both(link, samples, detector, injected)
        assert ber([frame]) == pytest.approx(ber([whole]), rel=0.05) and not frame.lost_blocks, detector
        assert frame.snr_db == pytest.approx(whole.snr_db, abs=0.1) and frame.start == whole.start
        assert frame.carrier_offset == pytest.approx(whole.carrier_offset, abs=1e-5)
        strong = abs(frame.paths.gain) > 0.1
        np.testing.assert_array_equal(frame.paths.delay[strong], THREE_PATHS.delay)
        np.testing.assert_allclose(frame.paths.doppler[strong], THREE_PATHS.doppler, atol=1e-7)
        np.testing.assert_allclose(frame.paths.gain[strong], THREE_PATHS.gain, atol=0.02)


def test_fading_is_followed_across_the_windows_and_the_kept_channel_explains_every_block(cut):
    format = FrameFormat(data_blocks=300, pilot_fraction=0.125)
    samples, misfits = through_jakes_fading(format, 1, FOUR_TAPS, 1100, 20), []
    for count in (4, 1):
        cut(count)
        with Receiver(format, ReceiverSettings(DetectorSettings("ep")), keep_blocks=True) as receiver:
            (frame,) = receiver.push(samples) + receiver.flush()
        assert ber([frame]) < 1e-4 and not flagged([frame])
        misfits.append(misfit(frame))
    assert misfits[0] == pytest.approx(misfits[1], rel=0.03)


@pytest.mark.parametrize("injected", [False, True], ids=["estimated", "injected"])
def test_a_radios_offsets_and_carrier_are_undone_in_every_window(both, injected):
    format = FrameFormat(Waveform(modulation="16qam"), 240, 2, 0.125)
    link = Link(format, THREE_PATHS, 12, Impairments(carrier_offset_hz=2e4, clock_offset_ppm=20))
    frames, whole = both(link, link.samples(2, leak=0.1), "ep", injected)
    assert numbers(frames) == [0, 1] and not flagged(frames)
    assert ber(frames) == pytest.approx(ber(whole), rel=0.1)


@pytest.mark.parametrize("injected", [False, True], ids=["estimated", "injected"])
def test_turbo_passes_go_back_to_every_window(both, injected):
    link = Link(FrameFormat(data_blocks=200, pilot_fraction=0.125, coding=Coding("ldpc", passes=6)), ebn0_db=2.6)
    frames, whole = both(link, link.samples(2), "ep", injected)
    assert all(frame.decoded.passes > 1 for frame in frames)
    assert [score(frame, 1).codeword_errors for frame in frames + whole] == [0] * 4


@pytest.mark.parametrize("window", [0, 1, 2])
def test_a_lasting_quarter_turn_in_any_window_is_mended_or_flagged(cut, window):
    cut(3)
    link = Link(FrameFormat(data_blocks=120))
    samples = link.samples(1)
    at = link.format.training.length + link.format.block_span * (40 * window + 7 * (window != 1))
    samples[at:] *= 1j
    (frame,) = link.receive(samples)
    assert frame.lost_blocks or ber([frame]) == 0


def test_a_better_second_attempt_takes_the_place_of_the_first(cut, monkeypatch):
    follow = attempts.first_decisions

    def slipping(frame, track, given, soft, prior, shortcuts, **options):
        got_through = follow(frame, track, given, soft, prior, shortcuts, **options)
        if shortcuts and frame.extent.has_postamble:
            soft.sent[:, frame.extent.begin : frame.extent.end] *= -1
        return got_through

    monkeypatch.setattr(attempts, "first_decisions", slipping)
    cut(3)
    link = Link(FrameFormat(data_blocks=120))
    (frame,) = link.receive(link.samples(1))
    np.testing.assert_array_equal(frame.labels, payload(link.format, 1, 0))
    assert not frame.lost_blocks


def test_a_channel_that_is_cut_into_windows_of_either_spacing_joins_up_again(cut):
    cut(3)
    format, lead, rng = FrameFormat(data_blocks=100), 112, np.random.default_rng(0)
    frame = SyncedFrame(Header(0, 0), format, lead, zeros(2, format.length + 2 * lead))
    delays, dopplers, shifts = np.array([0, 5]), np.array([0.0, 0.01]), np.array([[2e-4], [-3e-4]])
    grids = [Grid.covering(*estimated_span(format, lead), spacing) for spacing in (64, 32)]
    coarse, fine = (
        FrameChannel(grid, delays, dopplers, planes(np.exp(2j * np.pi * shifts * grid.knot_times))) for grid in grids
    )
    wholes = coarse, fine, coarse
    parts = [channel_within(whole, format, lead, window) for whole, window in zip(wholes, format.windows, strict=True)]
    sent, span = planes(np.exp(2j * np.pi * rng.random(frame.extent.length))), slice(*estimated_span(format, lead))
    np.testing.assert_allclose(joined(frame, parts).output(sent)[:, span], fine.output(sent)[:, span], atol=0.005)


def test_a_path_whose_shift_is_in_its_envelope_in_one_window_and_not_in_the_next_is_one_path(cut):
    cut(2)
    format, lead, shift = FrameFormat(data_blocks=100), 112, 0.1 / 64
    grid = Grid.covering(*estimated_span(format, lead), 64)
    envelopes = np.exp(2j * np.pi * shift * grid.knot_times) / droop(0.1), np.ones(grid.knots)
    parts = [
        channel_within(FrameChannel(grid, np.array([0]), np.array([own]), planes(envelope[None])), format, lead, window)
        for own, envelope, window in zip((0.0, shift), envelopes, format.windows, strict=True)
    ]
    whole = joined(SyncedFrame(Header(0, 0), format, lead, zeros(2, format.length + 2 * lead)), parts)
    paths = fit_paths(whole, 1e-5, 0)
    np.testing.assert_allclose([*paths.gain, *paths.doppler / shift], 1, atol=0.003)


def test_a_long_frames_interleaver_is_the_order_of_its_keys():
    count = 3 * frame_code._BATCH_BITS
    keys = random_bytes(f"bits {count}", 8 * count).view("<u8")
    np.testing.assert_array_equal(frame_code._permutation("bits", count), np.argsort(keys, kind="stable"))


@pytest.mark.parametrize("coding", [Coding(), Coding("ldpc")], ids=["uncoded", "coded"])
def test_a_further_block_costs_under_half_the_memory_that_it_would_in_a_whole_frame(cut, coding):
    def peak(blocks, count):
        cut(count)
        link = Link(FrameFormat(Waveform(m=32, n=32), blocks, 1, 0.125, coding), THREE_PATHS, 10)
        samples = link.samples(1)
        tracemalloc.start()
        try:
            assert len(received(link.receive(samples, "mp", chunk=1 << 16))) == 1
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(100, 2)  # loads the kernels
    assert peak(2000, 8) - peak(1000, 4) < (peak(2000, 1) - peak(1000, 1)) / 2
