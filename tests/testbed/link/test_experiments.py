"""Sweeps and timelines through the live link."""

import signal

import numpy as np
import pytest

from testbed.runlog.reader import read_run
from tests.testbed.link.support import assert_balanced, assert_same_frames, sets

pytestmark = pytest.mark.slow

BASE = """
[waveform]
data_blocks = 8
[channel]
profile = "awgn"
ebn0_db = 20
[run]
pace = "free"
"""


def scenario_file(folder, text):
    path = folder / "experiment.toml"
    path.write_text(BASE + text)
    return path


def test_a_timeline_switches_tx_and_rx_on_the_frame_that_it_names(gocdm, tmp_path):
    steps = """frames = 60
[[timeline]]
at_frame = 20
waveform = { kind = "ofdm", m = 4, cp = 16, modulation = "16qam" }
[[timeline]]
at_frame = 21
receiver.detector = "mmse"
[[timeline]]
at_frame = 40
channel.ebn0_db = 8
"""
    result = gocdm("run", scenario_file(tmp_path, steps)).wait().result
    frames = result.frames
    assert_balanced(result)
    assert frames["received"].all()
    assert frames["config"].tolist() == [0] * 20 + [1] + [2] * 19 + [3] * 20
    assert frames["bit_errors"][:40].sum() == 0
    assert frames["bit_errors"][40:].min() > 0
    assert [event.data["frame"] for event in result.events if event.kind == "change"] == [20, 21, 40]
    counted = [(each["first_frame"], each["frames_sent"]) for each in result.summary["configurations"]]
    assert counted == [(0, 20), (20, 1), (21, 19), (40, 20)]


def test_a_sweep_stops_each_point_by_its_rule_and_gives_the_same_frames_every_time(gocdm, tmp_path):
    sweep = """frames = 300
[sweep]
bit_errors = 5000
waveform.oversample = [1, 2]
channel.ebn0_db = [4, 20]
"""
    path = scenario_file(tmp_path, sweep)
    result = gocdm("run", path).wait().result
    frames, points = result.frames, result.summary["points"]
    assert_balanced(result)
    assert [point["stopped_by"] for point in points] == ["bit_errors", "frames"] * 2
    for point in points:
        mine = frames["point"] == point["index"]
        assert len(set(frames["config"][mine])) == 1
        assert (point["frames_sent"], point["bit_errors"]) == (mine.sum(), frames["bit_errors"][mine].sum())
    # One noisy frame from the point before would be enough to put errors in a clean one.
    assert [(point["frames_received"], point["bit_errors"]) for point in points[1::2]] == [(300, 0)] * 2
    errors = frames["bit_errors"][frames["point"] == 0]
    assert errors[:-1].sum() < 5000 <= errors.sum()
    assert_same_frames(result, gocdm("run", path, *sets("receiver.workers=2")).wait().result)


def test_an_interrupted_sweep_resumes_where_it_stopped(gocdm, tmp_path):
    path = scenario_file(tmp_path, "frames = 250\n[sweep]\nchannel.ebn0_db = [6, 7, 8]\n")
    paced = ("run.pace=realtime", "waveform.sample_rate_hz=2e5")  # so slowly that TX is not done before RX has 260 rows
    first = gocdm("run", path, *sets(*paced)).streaming(rows=260)
    first.process.send_signal(signal.SIGINT)
    before = first.wait().result
    assert before.summary["state"] == "stopped"
    assert [point["stopped_by"] for point in before.summary["points"]][-1] is None

    other = gocdm("run", path, *sets("seed=5", *paced), "--resume", folder=first.folder).wait(status=2)
    assert "seed = 1" in other.stderr
    gocdm("run", first.folder, "--resume", folder=first.folder).wait()
    after = read_run(first.folder)
    assert_balanced(after)
    assert [(point["frames_sent"], point["stopped_by"]) for point in after.summary["points"]] == [(250, "frames")] * 3
    kept = len(before.frames["frame"])
    assert np.array_equal(after.frames["bit_errors"][:kept], before.frames["bit_errors"])
    assert after.summary["samples"] > before.summary["samples"]
