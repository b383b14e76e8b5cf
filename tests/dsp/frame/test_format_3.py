"""Frames with codewords, as they go on the air."""

import hashlib

import numpy as np
import pytest

from dsp import Waveform
from dsp.coding.settings import Coding
from dsp.frame.build import build_frame
from dsp.frame.layout import FrameFormat
from dsp.sync.viterbi import read_header

SINGLE_CARRIER = Waveform("sc", modulation="16qam")


def zeros(format):
    return np.zeros((format.codewords, format.message_bits), np.uint8)


@pytest.mark.parametrize(
    ("pilot_fraction", "coding", "has_payload", "digest"),
    [
        (0.1, Coding("ldpc"), False, "08011ded056f7a61"),
        (0, Coding("ldpc", 0.2, 700), True, "947d87f252e23534"),
        (0, Coding(), True, "7459616d0f9e2d30"),
    ],
    ids=["seeded", "payload with two headers", "uncoded payload"],
)
def test_version_3_of_the_on_air_format_has_not_changed(pilot_fraction, coding, has_payload, digest):
    """Recordings must stay readable: a change needs a new FRAME_VERSION, and a reader for the old one."""
    format = FrameFormat(SINGLE_CARRIER, 2, 1, pilot_fraction, coding, has_payload)
    messages = (np.indices(zeros(format).shape).sum(axis=0) % 3 == 0).astype(np.uint8) if has_payload else None
    signs = np.rint(build_frame(format, 3, 70000, 9, messages).samples.view(np.float32) * 3.3).astype(np.int8)
    assert (format.version, hashlib.sha256(signs).hexdigest()[:16]) == (3, digest)


@pytest.mark.parametrize(
    ("modulation", "rate", "copies"),
    [("16qam", 0.5, 1), ("qpsk", 0.75, 1), ("qpsk", 0.5, 2), ("qpsk", 1 / 3, 4), ("bpsk", 0.2, 8)],
)
def test_the_header_is_repeated_more_often_the_fewer_bits_a_symbol_carries(modulation, rate, copies):
    format = FrameFormat(Waveform(modulation=modulation), 2, coding=Coding("ldpc", rate))
    samples, training = build_frame(format, 1, 5).samples, format.training
    headers = [read_header(samples[start : start + training.header]) for start in training.header_blocks]
    assert [(each.number, each.is_coded, each.has_payload) for each in headers] == [(5, True, False)] * copies
    assert len(samples) == format.samples


@pytest.mark.parametrize("coding", [Coding("ldpc"), Coding()])
@pytest.mark.parametrize("kind", ["gocdm", "ofdm"])
def test_a_payload_of_zeros_has_the_papr_of_random_data(kind, coding):
    format, seeded = FrameFormat(Waveform(kind), 100, coding=coding, has_payload=True), FrameFormat(Waveform(kind), 100)
    papr_db = build_frame(format, 1, 0, messages=zeros(format)).papr_db
    assert papr_db.mean() == pytest.approx(build_frame(seeded, 1, 0).papr_db.mean(), abs=0.4)


def test_messages_and_a_payload_need_each_other():
    format = FrameFormat(coding=Coding("ldpc"), has_payload=True)
    with pytest.raises(ValueError, match="give its messages"):
        build_frame(format, 1, 0)
    with pytest.raises(ValueError, match="has_payload"):
        build_frame(FrameFormat(coding=format.coding), 1, 0, messages=zeros(format))
