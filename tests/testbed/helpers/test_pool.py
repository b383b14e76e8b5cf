import os
import signal
from contextlib import closing
from dataclasses import fields

import numpy as np
import psutil
import pytest

from dsp.channel.emulator import ChannelEmulator
from dsp.frame.build import build_frame
from dsp.receive.results import ReceivedFrame
from dsp.receive.warm_up import warm_up
from testbed.helpers import pool
from testbed.recording.receiving import Reception
from testbed.scenario import load_scenario

FRAMES = 12


@pytest.fixture(scope="module", autouse=True)
def _patient():
    """A loaded machine must not make a helper pass for frozen."""
    warm_up()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pool, "_PATIENCE_S", 300)
        yield


def heard(scenario):
    format, model = scenario.frame_format(), scenario.channel_model()
    emulator, parts = ChannelEmulator(1, scenario.waveform.sample_rate_hz, format.oversample), []
    for number in range(FRAMES):
        emulator.set(model.paths(scenario.seed, number, format.length), scenario.noise_variance(), scenario.impairments)
        parts.append(emulator.push(build_frame(format, scenario.seed, number).samples))
    return np.concatenate([*parts, emulator.flush()])


def reception(scenario, workers):
    return closing(Reception({0: scenario}, scenario.radio_rate_hz, 0.0, search=False, workers=workers))


def alone(scenario, samples):
    with reception(scenario, 1) as one:
        return one.push(samples) + one.flush()


def started(many):
    before = set(psutil.Process().children())
    many.helpers.start()
    many.helpers.wait_until_ready()
    return set(psutil.Process().children()) - before


def assert_same(frames, expected):
    assert len(frames) == len(expected) == FRAMES
    for frame, other in zip(frames, expected, strict=True):
        assert type(frame) is type(other)
        for field in fields(frame):
            own, theirs = getattr(frame, field.name), getattr(other, field.name)
            if field.name in ("paths", "taps", "decoded") and own is not None:
                own, theirs = vars(own), vars(theirs)
            np.testing.assert_equal(own, theirs)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("eva", []),
        ("eva", ["receiver.csi=injected"]),
        ("train", ["waveform.pilot_fraction=0", "channel.speed_kmh=200"]),  # the pilot hands on taps that fade
        ("coded", []),
        ("underwater", ["waveform.data_blocks=4", "channel.wideband=false"]),
        ("loopback", ["receiver.estimator=dense", "waveform.data_blocks=4"]),
    ],
)
def test_a_process_gives_the_very_frames_that_one_thread_does(name, keys):
    scenario = load_scenario(name, keys)
    samples = heard(scenario)
    with reception(scenario, 2) as many:
        (helper,) = started(many)
        start_up_s = sum(helper.cpu_times()[:2])
        frames = many.push(samples) + many.flush()
        assert helper.status() != psutil.STATUS_ZOMBIE and not many.helpers.warnings
        assert 0 < many.helpers.cpu_s < sum(helper.cpu_times()[:2]) - start_up_s / 2
    assert_same(frames, alone(scenario, samples))
    assert not helper.is_running()


@pytest.mark.parametrize("slots", ["in memory", "on disk"])
def test_a_lost_frame_keeps_its_place_among_those_of_several_processes(slots, monkeypatch):
    if slots == "on disk":
        monkeypatch.delattr(os, "memfd_create", raising=False)
    scenario = load_scenario("eva")
    samples = heard(scenario)
    samples[scenario.frame_format().samples * 3 // 2] = np.nan
    with reception(scenario, 3) as many:
        assert len(started(many)) == 2
        frames = many.push(samples) + many.flush()
        assert many.helpers.cpu_s > 0
    assert [frame.number for frame in frames if not isinstance(frame, ReceivedFrame)] == [1]
    assert_same(frames, alone(scenario, samples))


@pytest.mark.parametrize("fault", ["dies", "freezes"])
def test_the_frames_of_a_process_that_fails_are_decoded_all_the_same(fault, monkeypatch):
    scenario = load_scenario("eva")
    samples = heard(scenario)
    with reception(scenario, 2) as many:
        (helper,) = started(many)
        os.kill(helper.pid, signal.SIGSTOP)
        frames = many.push(samples)
        assert frames == []  # the first are in its hands
        if fault == "dies":
            helper.kill()
        else:
            monkeypatch.setattr(pool, "_PATIENCE_S", 0.1)
        frames += many.flush()
        assert not helper.is_running()
        (warning,) = many.helpers.warnings
        assert ("status -9" if fault == "dies" else "was silent") in warning
        frames_after = many.push(samples) + many.flush()
    assert_same(frames, alone(scenario, samples))
    assert [frame.number for frame in frames_after] == list(range(FRAMES))


def test_processes_start_only_once_there_has_been_work_enough(monkeypatch):
    scenario = load_scenario("eva")
    samples, before = heard(scenario), set(psutil.Process().children())
    monkeypatch.setattr(pool, "WORTH_STARTING", 3 * len(samples) // 2)
    with reception(scenario, 2) as many:
        for expected in (0, 1):
            many.push(samples)
            many.flush()
            assert len(set(psutil.Process().children()) - before) == expected
