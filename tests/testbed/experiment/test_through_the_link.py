"""From a scenario file, through `gocdm run` and its processes, to a report and a replay."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from testbed.runlog.reader import read_run
from testbed.scenario.path_table import read_paths_csv

SCENARIO = """
waveform.data_blocks = 8
channel = { ebn0_db = "24 dB", paths_csv = "two paths.csv" }
run = { frames = 24, pace = "free" }
"""
TIMELINE = """
[[timeline]]
at_frame = 4
add_paths = [{ gain_db = -3, delay_s = "21 us", doppler_hz = "-1 kHz" }]

[[timeline]]
at_frame = 8
ramp_frames = 8
ramp_steps = 2
channel.ebn0_db = 16

[expect]
ber_below = 1e-3
frames_missed_below = 1
"""
SWEEP = """
[sweep]
frame_errors = 5
min_frames = 8
channel.ebn0_db = [4, 24]

[expect]
ber_below = 1e-3
"""


def gocdm(folder, *arguments, status=0):
    command = [sys.executable, "-m", "testbed", *arguments, "--json"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == status, result.stderr
    return json.loads(result.stdout)


def write_scenario(folder, plan):
    (folder / "two paths.csv").write_text("Delay (µs);Power (dB);Doppler\n0;0;400\n4;-5,5;-250\n", encoding="cp1252")
    (folder / "trial.toml").write_text(SCENARIO + plan, encoding="utf-16")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder in which the timeline has run, into `first`."""
    folder = tmp_path_factory.mktemp("timeline")
    write_scenario(folder, TIMELINE)
    gocdm(folder, "run", "trial.toml", "--out", "first")
    (folder / "two paths.csv").unlink()
    return folder


def test_rx_sees_the_path_appear_and_the_snr_ramp(home):
    run = read_run(home / "first")
    assert run.frames["config"].tolist() == [0] * 4 + [1] * 8 + [2] * 4 + [3] * 8
    snr_db = np.array([run.frames["snr_db"][run.frames["config"] == config].mean() for config in range(4)])
    np.testing.assert_allclose(snr_db[1:] - snr_db[0], [0, -4, -8], atol=1)
    assert [verdict["passed"] for verdict in run.summary["expectations"]] == [True, True]

    found = [path for path in read_paths_csv(home / "first" / "paths.csv") if path.gain_db > -20]
    np.testing.assert_allclose([path.delay_s - found[0].delay_s for path in found], [0, 4e-6, 21e-6], atol=1e-7)
    np.testing.assert_allclose([path.gain_db - found[0].gain_db for path in found], [0, -5.5, -3], atol=0.5)
    np.testing.assert_allclose([path.doppler_hz for path in found], [400, -250, -1000], atol=20)


def test_the_saved_scenario_repeats_the_run_by_itself(home):
    gocdm(home, "run", "first/scenario.toml", "--out", "again")
    first, again = (read_run(home / name).frames for name in ("first", "again"))
    for column in ("config", "bit_errors", "snr_db"):
        assert first[column].tolist() == again[column].tolist()


def test_each_point_meets_its_expectation_or_the_run_fails_and_the_report_agrees(tmp_path):
    write_scenario(tmp_path, SWEEP)
    summary = gocdm(tmp_path, "run", "trial.toml", "--out", "sweep", status=1)
    points = summary["points"]
    assert [(point["frames_sent"], point["stopped_by"]) for point in points] == [(8, "frame_errors"), (24, "frames")]
    assert [verdict["passed"] for verdict in summary["expectations"]] == [False, True]

    (tmp_path / "sweep" / "summary.json").unlink()
    gocdm(tmp_path, "report", "sweep")
    with (tmp_path / "sweep" / "report" / "ber.csv").open() as file:
        reported = [(int(row["bit_errors"]), int(row["bits"]), row["stopped_by"]) for row in csv.DictReader(file)]
    assert reported == [(point["bit_errors"], point["bits"], point["stopped_by"]) for point in points]
