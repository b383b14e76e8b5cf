"""Frames with codewords through the whole receiver, and turbo reception."""

from dataclasses import replace

import numpy as np
import pytest

from dsp import DetectorSettings, Paths, Waveform
from dsp.coding.frame_decoder import FrameDecoder
from dsp.coding.settings import Coding
from dsp.frame.build import build_frame
from dsp.frame.layout import FrameFormat
from dsp.frame.payload import code_of, payload, seeded_messages
from dsp.frame.pilots import pilots
from dsp.receive.receiver import Receiver
from dsp.receive.scoring import score
from dsp.settings import ReceiverSettings
from dsp.waveforms import WAVEFORMS
from tests.dsp.coding.test_calibration import assert_calibrated
from tests.dsp.receive.link import Link, numbers, received
from tests.dsp.receive.test_fading import FOUR_TAPS, through_jakes_fading

CODED = FrameFormat(data_blocks=8, pilot_fraction=0.125, coding=Coding("ldpc"))
DIRECT = Paths(np.ones(1, complex), np.zeros(1), np.zeros(1))
EBN0S_DB = {"bpsk": 5, "qpsk": 5.5, "8psk": 8, "16qam": 9, "64qam": 13}
"""Enough for rate 1/2 on these paths, and far too little for no code."""
MP_NEEDS_MORE_DB = {"8psk": 3, "16qam": 3, "64qam": 20}
"""As its advice says, it does not suit dense constellations."""


def right(frames):
    return sum(not score(frame, 1).codeword_errors for frame in received(frames))


def misfit(frame):
    """The share of the blocks' power that RX's channel and what was really sent leave unexplained."""
    waveform = frame.format.waveform
    sent = waveform.modulate(waveform.constellation.map(payload(frame.format, 1, frame.number)))
    expected = np.array([frame.channel.matrix(b) @ block for b, block in enumerate(sent)])
    return np.mean(abs(frame.blocks - expected) ** 2) / np.mean(abs(frame.blocks) ** 2)


@pytest.mark.parametrize("modulation", EBN0S_DB)
@pytest.mark.parametrize("kind", WAVEFORMS)
def test_the_code_mends_what_every_detector_leaves(kind, modulation):
    format = replace(CODED, waveform=Waveform(kind, modulation=modulation))
    for detector, more_db in ("ep", 0), ("mmse", 0), ("mp", MP_NEEDS_MORE_DB.get(modulation, 0)):
        link = Link(format, ebn0_db=EBN0S_DB[modulation] + more_db)
        scores = [score(frame, 1) for frame in link.receive(link.samples(2), detector)]
        assert [(each.bit_errors, each.codeword_errors) for each in scores] == [(0, 0)] * 2, detector
        assert all(each.raw_bit_errors > 0.005 * each.raw_bits for each in scores), detector


@pytest.mark.parametrize(("modulation", "rate", "ebn0_db"), [("bpsk", 0.2, 2.5), ("qpsk", 0.2, 2), ("qpsk", 0.5, 2.5)])
def test_sync_and_header_hold_where_the_code_just_does(modulation, rate, ebn0_db):
    format = replace(CODED, waveform=Waveform(modulation=modulation), data_blocks=16, coding=Coding("ldpc", rate))
    link = Link(format, DIRECT, ebn0_db)
    frames = link.receive(link.samples(20))
    assert numbers(frames) == list(range(20)) and right(frames) >= 15


@pytest.mark.parametrize("pilot_fraction", [0, 0.125], ids=["format 1", "format 2"])
def test_an_uncoded_capture_is_read_as_it_is_under_a_coded_scenario(pilot_fraction):
    plain = FrameFormat(data_blocks=8, pilot_fraction=pilot_fraction)
    frames = Link(CODED).receive(Link(plain).samples(3))
    assert [(frame.format, frame.decoded) for frame in frames] == [(plain, None)] * 3
    assert [(score(frame, 1).bits, score(frame, 1).bit_errors) for frame in frames] == [(plain.bits, 0)] * 3


@pytest.mark.parametrize(
    "coding",
    [Coding(), Coding("ldpc", 0.6), Coding("ldpc", 0.9), Coding("ldpc", 0.2), Coding("ldpc", length=1000)],
    ids=["none", "rate", "fewer headers", "more headers", "length"],
)
def test_another_code_is_another_scenario(coding):
    frames = Link(replace(CODED, coding=coding)).receive(Link(CODED).samples(3))
    assert [(frame.number, frame.reason) for frame in frames] == [(number, "other scenario") for number in range(3)]


def test_what_only_the_decoder_reads_may_differ():
    expected = replace(CODED, coding=Coding("ldpc", iterations=5, passes=1))
    assert right(Link(expected).receive(Link(CODED).samples(2))) == 2


@pytest.mark.parametrize("coding", [Coding("ldpc", length=1000), Coding()])
def test_a_payload_is_announced_by_the_header_and_scored_by_its_crcs_alone(coding):
    expected = replace(CODED, coding=coding)
    format = replace(expected, has_payload=True)
    messages = np.random.default_rng(0).integers(2, size=(format.codewords, format.message_bits), dtype=np.uint8)
    (frame,) = Link(expected).receive(build_frame(format, 99, 0, messages=messages).samples)
    np.testing.assert_array_equal(frame.decoded.messages, messages)
    result = score(frame, 1)
    assert (result.bits, result.raw_bits, result.other_seed) == (0, 0, False)
    assert (result.codewords, result.codeword_errors, result.delivered_bits) == (len(messages), 0, messages.size)


@pytest.mark.parametrize(("detector", "ebn0_db"), [("ep", 2.6), ("mmse", 2.8), ("mp", 2.8)])
def test_each_turbo_pass_mends_more_frames_and_leaves_the_raw_decisions(detector, ebn0_db):
    links = [Link(replace(CODED, coding=Coding("ldpc", passes=passes)), ebn0_db=ebn0_db) for passes in (1, 2, 3)]
    samples = links[0].samples(60)
    runs = [received(link.receive(samples, detector)) for link in links]
    one, two, three = map(right, runs)
    assert one + 10 <= two < three
    assert [max(frame.decoded.passes for frame in frames) for frames in runs] == [1, 2, 3]
    for first, last in zip(runs[0], runs[2], strict=True):
        np.testing.assert_array_equal(first.labels, last.labels)
        assert (last.decoded.passes == 1) == first.decoded.crc_ok.all()


def test_the_decoders_feedback_improves_the_estimate_of_a_fast_channel():
    samples, misfits = through_jakes_fading(CODED, 30, FOUR_TAPS, 1100, 0.5), {}  # Eb of a sent bit
    for passes in (1, 3):
        format = replace(CODED, coding=Coding("ldpc", passes=passes))
        with Receiver(format, ReceiverSettings(DetectorSettings("ep")), keep_blocks=True) as receiver:
            frames = received(receiver.push(samples) + receiver.flush())
        misfits[passes] = np.array([misfit(frame) for frame in frames])
    was_fed_back = np.array([frame.decoded.passes > 1 for frame in frames])
    assert was_fed_back.sum() > 10 and np.mean((misfits[3] < misfits[1])[was_fed_back]) > 0.9


@pytest.mark.parametrize(
    ("kind", "modulation", "detector", "ebn0_db"),
    [("gocdm", "qpsk", "mp", 0.5), ("ofdm", "qpsk", "mmse", 0.5), ("otfs", "16qam", "ep", 5)],
)
def test_llrs_are_calibrated_on_an_estimated_channel_too(kind, modulation, detector, ebn0_db):
    format = FrameFormat(Waveform(kind, modulation=modulation), pilot_fraction=0.125, coding=Coding("ldpc", passes=1))
    frames = received(Link(format).receive(through_jakes_fading(format, 8, FOUR_TAPS, 1100, ebn0_db), detector))
    code, places = code_of(format), pilots(format).data_places
    llrs = [FrameDecoder(code).llrs(frame.symbols.take(places), frame.variances.take(places)) for frame in frames]
    bits = [code.codewords(seeded_messages(format, 1, frame.number)) for frame in frames]
    assert_calibrated(np.concatenate(llrs), np.concatenate(bits))
