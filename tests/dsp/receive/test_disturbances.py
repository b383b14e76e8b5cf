"""With pilots, a disturbance costs only the blocks that it touches. Without them, a frame is right or is flagged."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from dsp import Paths, Waveform
from dsp.channel.impairments import Impairments
from dsp.constellations import bit_errors
from dsp.estimate.model import FrameChannel, Grid
from dsp.frame.layout import FrameFormat
from dsp.frame.payload import payload
from dsp.frame.synced import extent
from dsp.kernels.functions import planes
from dsp.receive.results import LostFrame
from dsp.receive.verdict import judge_channel
from tests.dsp.receive.link import THREE_PATHS, Link, ber, flagged, numbers, received

DIRECT = Paths(np.ones(1, complex), np.zeros(1), np.zeros(1))
FRAMES, SYMBOLS = 5, FrameFormat().length
ECHOES = 30
"""Symbols by which echoes and the pulses' tails widen a disturbance."""


def noise(count, db):
    return np.random.default_rng(5).normal(size=(count, 2)) @ [1, 1j] * 10 ** (db / 20) / 2**0.5


def stretch(signal, start, length):
    """Of each frame, in symbols at oversample 2."""
    time = np.arange(len(signal)) // 2 % SYMBOLS
    return (start <= time) & (time < start + length)


# Each is what becomes of the signal, and the stretches of a frame (start, length) in which errors are forgiven.
DISTURBANCES = {
    "dip of 10 dB": (lambda x: np.where(stretch(x, 2700, 128), 0.316, 1) * x, [(2700, 128)]),
    "total dip": (lambda x: ~stretch(x, 5000, 128) * x, [(5000, 128)]),
    "dip in the pilot": (lambda x: ~stretch(x, 300, 128) * x, []),
    "long silence": (lambda x: ~stretch(x, 4000, 2048) * x, [(4000, 2048)]),
    "burst": (lambda x: x + stretch(x, 7000, 100) * noise(len(x), 20), [(7000, 100)]),
    "hunting gain": (lambda x: x * 10 ** (-abs(np.arange(len(x)) // 2000 % 20 - 10) / 20), []),
    "steps of 6 dB": (lambda x: np.where(stretch(x, 3000, 4100), 0.5, 1) * x, [(3000, 0), (7100, 0)]),
    "jumps in phase": (lambda x: np.where(stretch(x, 3000, 4100), 1j, 1) * x, [(3000, 0), (7100, 0)]),
    "drifting carrier": (lambda x: x * np.exp(1j * np.pi * 20e3 * (np.arange(len(x)) / 2e6) ** 2), []),
    "steps in carrier": (lambda x: x * np.exp(2j * np.pi * np.cumsum(200 * (np.arange(len(x)) // 30000)) / 2e6), []),
}


def disturbed(format, channel, change, detector="ep"):
    link = Link(format, channel, 300)
    samples = change(link.samples(FRAMES))
    return link.receive(samples + noise(len(samples), -30)[::-1], detector)


def touched(format, stretches):
    starts = format.training.length + format.block_span * np.arange(33)
    return {
        block
        for block in range(32)
        for start, length in stretches
        if starts[block] < start + length + ECHOES and start - ECHOES < starts[block + 1]
    }


def wrong_blocks(frame):
    return set(np.flatnonzero(bit_errors(payload(frame.format, 1, frame.number), frame.labels)).tolist())


@pytest.mark.parametrize("name", DISTURBANCES)
@pytest.mark.parametrize(
    ("kind", "modulation", "channel", "detector"),
    [("gocdm", "qpsk", THREE_PATHS, "mp"), ("ofdm", "qpsk", DIRECT, "ep"), ("otfs", "16qam", DIRECT, "ep")],
    ids=["gocdm", "ofdm", "otfs 16qam"],
)
def test_with_pilots_only_the_touched_blocks_are_wrong(name, kind, modulation, channel, detector):
    format, (change, forgiven) = FrameFormat(Waveform(kind, modulation=modulation), 32, 2, 0.125), DISTURBANCES[name]
    frames = disturbed(format, channel, change, detector)
    assert numbers(frames) == list(range(FRAMES))
    for frame in frames:
        assert wrong_blocks(frame) <= touched(format, forgiven)
        assert frame.lost_blocks or not wrong_blocks(frame)


@pytest.mark.parametrize("name", DISTURBANCES)
@pytest.mark.parametrize("channel", [DIRECT, THREE_PATHS], ids=["direct", "three paths"])
def test_without_pilots_a_frame_is_right_or_flagged(name, channel):
    frames = received(disturbed(FrameFormat(oversample=2), channel, DISTURBANCES[name][0]))
    assert len(frames) >= FRAMES - 1
    assert {frame.number for frame in frames if wrong_blocks(frame)} <= set(flagged(frames))


@pytest.mark.parametrize("pilot_fraction", [0, 0.125])
@pytest.mark.parametrize(("oversample", "lost"), [(2, 1), (2, 2), (2, 3), (2, 4), (2, -2), (1, 1), (1, -1), (1, 2)])
def test_a_slip_of_a_few_samples_cuts_its_frame_and_no_other(oversample, lost, pilot_fraction):
    link = Link(FrameFormat(oversample=oversample, pilot_fraction=pilot_fraction), DIRECT, 23)
    samples, at = link.samples(7), int(4.4 * link.format.samples)
    frames = link.receive(np.concatenate([samples[:at], samples[at + lost :]]))
    assert [frame.number for frame in frames] == list(range(7)) and ber(frames) == 0
    assert [(frame.number, frame.reason) for frame in frames if isinstance(frame, LostFrame)] in ([], [(4, "cut")])


@pytest.mark.parametrize("lost", [2, 4])
def test_pilots_bring_a_frame_back_after_a_slip_that_its_end_does_not_show(lost):
    """GOCDM delayed by a symbol is GOCDM still, so only the pilots can tell."""
    link = Link(FrameFormat(oversample=2, pilot_fraction=0.125), DIRECT, 23)
    samples = link.samples(1)
    (frame,) = link.receive(np.concatenate([samples[:7000], samples[7000 + lost : 15000], samples[15000 - lost :]]))
    assert wrong_blocks(frame) <= {7, 8, 21, 22}


def test_the_snr_covers_the_disturbed_blocks_too():
    """An interferer as strong as the signal, over two thirds of the frame, leaves 1.8 dB at the symbol rate."""

    def interfered(x):
        return x + stretch(x, 2500, 0.67 * 32 * 296) * noise(len(x), 3)

    for pilot_fraction in (0, 0.125):
        frames = disturbed(FrameFormat(oversample=2, pilot_fraction=pilot_fraction), DIRECT, interfered)
        assert flagged(frames) == list(range(FRAMES))
        assert all(abs(frame.snr_db - 1.8) < (2.5 if pilot_fraction else 4) for frame in frames)


@pytest.mark.parametrize("leak_db", [-20, 0])
@pytest.mark.parametrize("channel", [DIRECT, THREE_PATHS], ids=["direct", "three paths"])
def test_the_transmitters_carrier_is_taken_out(leak_db, channel):
    link = Link(
        FrameFormat(Waveform(modulation="16qam"), 32, 2, 0.125), channel, 22, Impairments(carrier_offset_hz=2e4)
    )
    frames = link.receive(link.samples(FRAMES, leak=10 ** (leak_db / 20)))
    assert numbers(frames) == list(range(FRAMES)) and ber(frames) < 1e-3
    for frame, clean in zip(frames, link.receive(link.samples(FRAMES)), strict=True):
        assert frame.snr_db == pytest.approx(clean.snr_db, abs=0.5)


def fitted(gains_at):
    """What is judged of an estimator whose one gain is this function of the knots' times and the blocks' starts."""
    format = FrameFormat()
    grid = Grid.covering(0, format.length, 32)
    starts = format.training.length + format.waveform.cp + format.block_span * np.arange(format.data_blocks)
    gains = gains_at(grid.knot_times, starts) + noise(grid.knots, -40)
    return SimpleNamespace(
        frame=SimpleNamespace(format=format, extent=extent(format, 0)),
        channel=FrameChannel(grid, np.zeros(1, np.int64), np.zeros(1), planes(gains[None])),
        soft=SimpleNamespace(divergence=np.zeros(32)),
        residual=planes(noise(format.length, -30)),
        starts=starts,
        floor=1e-3,
        end_noise=1e-3,
        error=1e-4,
        noise=np.full(32, 1e-3),
        power=np.ones(32),
    )


@pytest.mark.parametrize(("factor", "doppler", "lost"), [(1j, 0, 2), (-1, 1e-3, 2), (0.4, 0, 0), (1, 2e-3, 0)])
def test_an_estimate_that_turns_abruptly_and_back_has_lost_two_blocks(factor, doppler, lost):
    """With no pilots, no decision and no postamble shows such a slip. A step in gain or a steady turn is none."""

    def gains_at(times, starts):
        has_slipped = (starts[10] + 110 < times) & (times < starts[16] + 110)
        return np.where(has_slipped, factor, 1) * np.exp(2j * np.pi * doppler * times)

    assert judge_channel(fitted(gains_at)).lost_blocks == lost


@pytest.mark.parametrize(("divergence", "lost"), [(0.0, 2), (0.3, 0)])
def test_a_prefix_that_does_not_fit_between_sure_blocks_is_a_slip(divergence, lost):
    estimator = fitted(lambda times, starts: 1.0)
    estimator.soft.divergence[:] = divergence
    for start in estimator.starts[[5, 20]]:
        estimator.residual[0, start - 40 : start] += 0.45  # a quarter turn, spread over the prefix, leaves as much
    assert judge_channel(estimator).lost_blocks == lost


def test_without_pilots_a_long_hunt_of_the_gain_spoils_no_frame():
    link = Link(FrameFormat(oversample=2), DIRECT, 300)
    samples = DISTURBANCES["hunting gain"][0](link.samples(60))
    frames = link.receive(samples + noise(len(samples), -30))
    assert (numbers(frames), ber(frames)) == (list(range(60)), 0)


@pytest.mark.parametrize("ppm", [-200, 130, 200])
@pytest.mark.parametrize("pilot_fraction", [0, 0.125])
def test_a_cheap_crystal_at_915_mhz(ppm, pilot_fraction):
    faults = Impairments(clock_offset_ppm=ppm, carrier_offset_hz=-915 * ppm)
    link = Link(FrameFormat(oversample=2, pilot_fraction=pilot_fraction), THREE_PATHS, 20, faults)
    frames = link.receive(link.samples(FRAMES + 1))[:FRAMES]
    assert (numbers(frames), ber(frames), flagged(frames)) == (list(range(FRAMES)), 0, [])
    assert frames[-1].clock_offset_ppm == pytest.approx(ppm, abs=8)


@pytest.mark.parametrize("pilot_fraction", [0, 0.125])
def test_steps_in_gain_cost_next_to_nothing_at_low_snr(pilot_fraction):
    """Every other frame has one, each time in another place."""
    link = Link(FrameFormat(oversample=2, pilot_fraction=pilot_fraction), DIRECT, 7)
    stepping = replace(link, impairments=Impairments(level_step_db=-6, level_period_s=0.0221))
    steady, stepped = (each.receive(each.samples(40)) for each in (link, stepping))
    assert numbers(stepped) == list(range(40)) and ber(stepped) < 1.1 * ber(steady)
