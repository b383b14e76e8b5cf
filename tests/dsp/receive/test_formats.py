"""RX reads the format from each header, and can tell when TX has another scenario or seed."""

from dataclasses import replace

import numpy as np
import pytest

from dsp import Paths, Waveform
from dsp.frame.layout import FrameFormat
from dsp.receive.scoring import score
from tests.dsp.receive.link import Link, ber, numbers

PILOTED = FrameFormat(pilot_fraction=0.125)


@pytest.mark.parametrize("expected", [0, 0.125])
def test_frames_with_any_pilots_are_read_whatever_the_receiver_expects(expected):
    formats = [FrameFormat(pilot_fraction=share) for share in (0, 0.125, 0.5, 0.01, 0)]
    frames = Link(FrameFormat(pilot_fraction=expected)).receive(
        np.concatenate([Link(each).samples(1) for each in formats])
    )
    assert [score(frame, 1).bits for frame in frames] == [each.bits for each in formats]
    assert ber(frames) == 0


@pytest.mark.parametrize(
    "other",
    [
        replace(PILOTED, waveform=Waveform("ofdm")),
        replace(PILOTED, waveform=Waveform(m=16, n=16)),
        replace(PILOTED, waveform=Waveform(modulation="bpsk")),
        replace(PILOTED, data_blocks=16),
    ],
    ids=["kind", "shape", "modulation", "blocks"],
)
def test_another_scenario_is_named_and_not_scored(other):
    frames = Link(other).receive(Link(PILOTED).samples(3))
    assert [(frame.number, frame.reason) for frame in frames] == [(number, "other scenario") for number in range(3)]


def test_a_shape_that_changes_nothing_on_air_is_not_another_scenario():
    sent, expected = (replace(PILOTED, waveform=Waveform("ofdm", m, 256 // m)) for m in (8, 1))
    assert numbers(Link(expected).receive(Link(sent).samples(2))) == [0, 1]


def test_another_seed_is_named():
    (frame,) = Link(PILOTED).receive(Link(PILOTED).samples(1))
    assert [score(frame, seed).other_seed for seed in (0, 1, 2)] == [True, False, True]
    assert ber([frame], seed=2) == pytest.approx(0.5, abs=0.02)  # so the pilots, which are right, are not counted


def test_a_header_is_never_taken_for_the_one_that_was_expected():
    """The expected header helps to estimate a fast channel, but is no evidence of what was sent."""
    link = Link(PILOTED)
    samples, training = link.samples(4), PILOTED.training
    samples[2 * PILOTED.length + training.header_start :][: training.cp + training.header] = samples[5000:][:296]
    assert [frame.number for frame in link.receive(samples)] == [0, 1, 3]


@pytest.mark.parametrize("field", ["gain", "delay", "doppler"])
def test_a_nan_among_injected_paths_is_an_error(field):
    paths = Paths(np.ones(2, complex), np.arange(2.0), np.zeros(2))
    getattr(paths, field)[1] = np.nan
    with pytest.raises(ValueError, match="injected paths must be"):
        Link(channel=paths).receive(Link().samples(1), injected=True)
