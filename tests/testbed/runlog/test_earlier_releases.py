"""A run folder as release 0.1 wrote it: six frames, with Eb/N0 lowered from the fourth. Never make it anew."""

import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

from testbed import load_scenario, read_run
from testbed.cli import app
from testbed.report.sources import read_sources
from testbed.runlog.reader import read_rows
from testbed.runlog.records import FrameRow
from testbed.runlog.writer import RunWriter

KEPT = Path(__file__).with_name("release-0.1")


@pytest.fixture(params=["whole", "no summary"])
def folder(request, tmp_path):
    left_out = shutil.ignore_patterns("summary.json") if request.param == "no summary" else None
    return shutil.copytree(KEPT, tmp_path / "run", ignore=left_out)


def test_it_is_still_read(folder):
    result = read_run(folder)
    assert result.frames["bit_errors"].tolist() == [24, 24, 35, 97, 131, 115]
    assert [result.summary[name] for name in ("frames_sent", "bits", "bit_errors")] == [6, 24576, 426]
    assert result.summary["configurations"][1]["changes"] == {"channel.ebn0_db": 5}
    assert [event.kind for event in result.events] == ["start", "ready", "change", "expectation", "end"]
    assert result.paths["delay_s"].tolist() == [0, 9e-6] * 2  # of two frames


def test_it_still_makes_a_report(folder):
    assert CliRunner().invoke(app, ["report", str(folder)], catch_exceptions=False).exit_code == 0
    assert "release-0.1" in (folder / "report" / "report.html").read_text(encoding="utf-8")
    assert len((folder / "report" / "ber.csv").read_text(encoding="utf-8").splitlines()) == 3


def test_its_scenario_and_paths_still_load():
    scenario = load_scenario(KEPT)
    assert (scenario.channel.ebn0_db, scenario.run.frames, len(scenario.timeline)) == (7, 6, 1)
    replayed = load_scenario("awgn", {"channel.paths_csv": str(KEPT / "paths.csv")}).channel.paths
    assert [path.doppler_hz for path in replayed] == pytest.approx([401.66, -249.62], abs=0.01)


def test_what_it_did_not_judge_is_not_reported_as_none_flagged(folder):
    (source,) = read_sources([folder])
    assert source.flags(source.measurements[0].counts) == [None, None]
    assert source.run.summary["frame_version"] == 1


def test_rows_can_still_be_added_to_it(folder):
    before = list(read_rows(folder))
    added = FrameRow(6, 1.0, 1, "received", 4096, 7, lost_blocks=2)
    writer = RunWriter(folder, load_scenario(folder), resume=True)
    writer.row(added)
    writer.close({})
    assert list(read_rows(folder)) == [*before, added]
