"""Finding frames in a stream, and owning up to those that are not whole."""

import numpy as np
import pytest

from dsp import DetectorSettings, Waveform
from dsp.channel.impairments import Impairments
from dsp.frame.build import build_frame
from dsp.frame.layout import FrameFormat
from dsp.receive.receiver import Receiver
from dsp.receive.results import LostFrame
from dsp.settings import ReceiverSettings
from dsp.sync import acquisition
from tests.dsp.receive.link import Link, ber, numbers, received

LINK = Link()
LENGTH = LINK.format.length


@pytest.fixture(scope="module")
def samples():
    return LINK.samples(6)


def noise(count, level=0.1):
    return np.random.default_rng(3).normal(0, level, 2 * count).astype(np.float32).view(np.complex64)


def lost(frames):
    return [(frame.number, frame.reason) for frame in frames if isinstance(frame, LostFrame)]


@pytest.mark.parametrize("oversample", [1, 2])
def test_chunking_and_workers_change_nothing(oversample):
    link = Link(FrameFormat(oversample=oversample), ebn0_db=6)
    samples = np.concatenate([noise(5000), link.samples(8)])
    whole = link.receive(samples, "mp")
    assert numbers(whole) == list(range(8)) and ber(whole) > 1e-3
    for chunk, workers in ((97, 1), (4096, 2), (1 << 20, 3)):
        for one, other in zip(whole, link.receive(samples, "mp", chunk=chunk, workers=workers), strict=True):
            assert (one.number, one.start, one.snr_db) == (other.number, other.start, other.snr_db)
            np.testing.assert_array_equal(one.symbols, other.symbols)


@pytest.mark.parametrize("level", [1e-25, 1e-4, 3e4, 1e25])
def test_any_level_gives_the_same_frames(samples, level):
    frames = LINK.receive(samples * np.float32(level))
    assert numbers(frames) == list(range(6)) and ber(frames) == 0
    assert np.linalg.norm(frames[0].paths.gain / level) == pytest.approx(1, abs=0.03)


def test_bursts_between_noise_and_silence_are_placed(samples):
    stream = np.concatenate([noise(12345), samples[: 2 * LENGTH], np.zeros(30000), samples[4 * LENGTH :], noise(9999)])
    starts = [12345, 12345 + LENGTH, 42345 + 2 * LENGTH, 42345 + 3 * LENGTH]
    assert [(frame.number, frame.start) for frame in LINK.receive(stream)] == list(
        zip((0, 1, 4, 5), starts, strict=True)
    )


@pytest.mark.parametrize("kind", ["noise", "zeros", "tone", "constant", "nan", "empty"])
def test_what_is_no_frame_gives_no_frames(kind):
    count = 1_000_000 if kind == "noise" else 50_000
    stream = {
        "noise": noise(count),
        "zeros": np.zeros(count),
        "tone": np.exp(0.3j * np.arange(count)),
        "constant": np.ones(count),
        "nan": np.full(count, np.nan),
        "empty": np.zeros(0),
    }[kind]
    assert LINK.receive(stream) == []


def test_the_seed_reaches_only_the_score(samples):
    frames = LINK.receive(samples)
    assert ber(frames) == 0
    assert ber(frames, seed=2) == pytest.approx(0.5, abs=0.01)


def test_true_paths_are_not_asked_for_unless_injected(samples):
    receiver = Receiver(LINK.format, true_paths=lambda *_: pytest.fail("the receiver looked at the true paths"))
    assert numbers(receiver.push(samples) + receiver.flush()) == list(range(6))


def test_a_frame_cut_by_the_end_of_the_stream_is_lost(samples):
    frames = LINK.receive(samples[: LENGTH * 5 // 2])
    assert (numbers(frames), lost(frames)) == ([0, 1], [(2, "cut")])


@pytest.mark.parametrize("gap", [3, 40, 777, 4000, LENGTH])
@pytest.mark.parametrize("edit", ["removed", "inserted"])
def test_an_unannounced_gap_costs_only_the_frames_that_it_touches(samples, gap, edit):
    at = 2 * LENGTH + 5000
    parts = [samples[:at], samples[at + gap :]] if edit == "removed" else [samples[:at], np.zeros(gap), samples[at:]]
    frames = LINK.receive(np.concatenate(parts))
    assert numbers(frames) == ([0, 1, 4, 5] if (edit, gap) == ("removed", LENGTH) else [0, 1, 3, 4, 5])
    assert lost(frames) == [(2, "cut")] and ber(frames) == 0


def test_an_announced_gap_keeps_the_stream_index(samples):
    receiver, at = Receiver(LINK.format), LENGTH + 3000
    frames = receiver.skip(0) + receiver.push(samples[:at]) + receiver.skip(200) + receiver.skip(300)
    frames += receiver.push(samples[at + 500 :]) + receiver.flush()
    assert lost(frames) == [(1, "cut")]
    assert [frame.start for frame in received(frames)] == [number * LENGTH for number in (0, 2, 3, 4, 5)]


@pytest.mark.parametrize("value", [np.nan, np.inf, complex(0, -np.inf)])
def test_a_sample_that_is_not_finite_costs_its_own_frame(samples, value):
    spoiled = samples.copy()
    spoiled[[LENGTH + 500, 3 * LENGTH + 7000]] = value
    frames = LINK.receive(spoiled)
    assert (numbers(frames), ber(frames)) == ([0, 2, 4, 5], 0)


def test_a_wild_sample_does_not_reach_other_frames(samples):
    spoiled = samples.copy()
    spoiled[LENGTH + 7000] = 1e30
    others = [frame for frame in LINK.receive(spoiled) if frame.number != 1]
    assert (numbers(others), ber(others)) == ([0, 2, 3, 4, 5], 0)


@pytest.mark.parametrize("workers", [1, 2])
def test_no_frame_comes_from_before_the_settled_index(samples, workers):
    stream, settled = np.concatenate([noise(30000), samples, noise(60000)]), 0
    with Receiver(LINK.format, workers=workers) as receiver:
        for at in range(0, len(stream), 1000):
            assert all(frame.start >= settled for frame in receiver.push(stream[at : at + 1000]))
            settled = receiver.settled
        assert not receiver.locked
        receiver.flush()
        assert receiver.settled == len(stream)


def test_each_frame_is_read_in_the_configuration_that_its_header_names():
    formats = [FrameFormat(), FrameFormat(Waveform("otfs", 16, 32, 100, "16qam"), 5), FrameFormat(Waveform("ofdm"), 3)]
    configs = [0, 0, 1, 1, 7, 2, 0]
    receiver = Receiver(formats[0])
    for config in (1, 2):
        receiver.configure(config, formats[config], ReceiverSettings(DetectorSettings("ep")))
    sent = [build_frame(formats[config % 7], 1, number, config).samples for number, config in enumerate(configs)]
    frames = receiver.push(np.concatenate(sent)) + receiver.flush()
    assert [frame.config for frame in frames] == configs
    assert (lost(frames), ber(frames)) == ([(4, "unknown configuration")], 0)


def test_misuse_is_named():
    with pytest.raises(ValueError, match="true_paths"):
        Receiver(FrameFormat(), ReceiverSettings(injected=True))
    with pytest.raises(ValueError, match="oversample cannot change"):
        Receiver(FrameFormat()).configure(1, FrameFormat(oversample=2), ReceiverSettings())


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize(
    ("backlog", "detected"), [(None, 40), (0.0, 40), (0.39, 40), (0.525, 30), (0.65, 20), (0.875, 2)]
)
def test_a_backlog_skips_whole_frames_evenly(backlog, detected, workers):
    link = Link(FrameFormat(data_blocks=1), ebn0_db=25)
    with Receiver(link.format, ReceiverSettings(DetectorSettings("ep")), workers=workers) as receiver:
        receiver.backlog = backlog
        frames = receiver.push(link.samples(40)) + receiver.flush()
    assert [frame.number for frame in frames] == list(range(40))
    assert {frame.reason for frame in frames if isinstance(frame, LostFrame)} <= {"skipped"}
    assert len(numbers(frames)) == pytest.approx(detected, abs=1) and ber(frames) == 0
    assert np.ptp([1, *np.diff(numbers(frames))]) <= 40 / detected


def behind(format, samples):
    """Four frames in five are skipped."""
    with Receiver(format, ReceiverSettings(DetectorSettings("ep"))) as receiver:
        receiver.backlog = 0.8001
        chunks = (samples[at : at + 5000] for at in range(0, len(samples), 5000))
        return [frame for chunk in chunks for frame in receiver.push(chunk)] + receiver.flush()


@pytest.mark.parametrize(("oversample", "clock_ppm"), [(1, 0), (2, 0), (2, 150)])
def test_skipped_frames_are_placed_without_being_read(oversample, clock_ppm, monkeypatch):
    link = Link(FrameFormat(data_blocks=4, oversample=oversample), impairments=Impairments(clock_offset_ppm=clock_ppm))
    samples, reads, read_start = link.samples(41), [], acquisition.read_start
    expected = link.receive(samples)
    monkeypatch.setattr(acquisition, "read_start", lambda *arguments: reads.append(1) or read_start(*arguments))
    frames = behind(link.format, samples)
    assert [frame.number for frame in frames] == list(range(41)) and numbers(frames) == list(range(0, 41, 5))
    np.testing.assert_allclose([frame.start for frame in frames], [frame.start for frame in expected], atol=oversample)
    assert ber(frames) < 1e-3 and len(reads) < 20


@pytest.mark.parametrize(
    ("sent", "spoil", "absent"),
    [
        ([0, 1, 2, 9, 10, 11, 12, 13, 14], lambda samples, at: samples, []),
        ([0, 1, 2, 0, 1, 2, 0, 1, 2], lambda samples, at: samples, []),
        (range(9), lambda samples, at: np.delete(samples, slice(at, at + 700)), [2]),
        (range(9), lambda samples, at: np.where(np.arange(len(samples)) == at, np.nan, samples), [2]),
    ],
    ids=["a jump in number", "a loop", "a gap", "not finite"],
)
def test_only_whole_frames_that_were_there_count_as_skipped(sent, spoil, absent):
    format = FrameFormat(data_blocks=4)
    samples = np.concatenate([build_frame(format, 1, number).samples for number in sent])
    frames = behind(format, spoil(samples + noise(len(samples), 0.03), 2 * format.length + 1500))
    assert [frame.number for frame in frames] == list(sent)
    assert [frame.number for frame in frames if getattr(frame, "reason", "skipped") != "skipped"] == absent
