"""Frames that RX flags: from what it reports to the counts, the warnings and the displays."""

import csv

import numpy as np
import pytest
from matplotlib.figure import Figure

from dsp.frame.header import seed_check
from dsp.frame.payload import payload
from dsp.paths import Paths
from dsp.receive.results import LostFrame, ReceivedFrame
from testbed.cli.run_display import print_outcome
from testbed.link.control.run_log import RunLog
from testbed.link.telemetry import Health
from testbed.report.build import write_report
from testbed.report.curves import BerCurve, draw_ber
from testbed.runlog.accounting import Accounts
from testbed.runlog.cautions import cautions
from testbed.runlog.reader import read_run, rebuild_summary
from testbed.runlog.records import Counts
from testbed.runlog.scoring import frame_row
from testbed.runlog.summary import summarise
from testbed.scenario import load_scenario, with_changes

BARE = load_scenario("awgn")
PILOTED = with_changes(BARE, {"waveform.pilot_fraction": 0.25})


def row(scenario, number=0, config=0, **flags):
    """Of a frame that was sent under `scenario`, and has no errors."""
    format, paths = scenario.frame_format(), Paths(np.ones(1), np.zeros(1), np.zeros(1))
    labels = payload(format, scenario.seed, number)
    symbols = format.waveform.constellation.map(labels)
    frame = ReceivedFrame(number, config, 0, format, labels, symbols, np.ones(32), 9, 0, 0, paths, 0, **flags)
    return frame_row(frame, scenario)


def summary_of(scenario, *rows, changes=None):
    accounts = Accounts()
    for each in rows:
        accounts.add(each)
    return summarise(accounts, scenario, samples=0, dropped_samples=0, elapsed_s=1, changes=changes)


@pytest.mark.parametrize(
    ("kind", "changes", "remedy"),
    [
        ("frames_channel_lost", {}, "send pilots (waveform.pilot_fraction = 0.125)"),
        ("frames_channel_lost", {"waveform.pilot_fraction": 0.3}, "send more pilots (waveform.pilot_fraction = 0.5)"),
        ("frames_channel_lost", {"waveform.pilot_fraction": 0.5}, "use a shorter block"),
        ("frames_channel_lost", {"receiver.csi": "injected"}, "it was given the paths"),
        ("frames_not_converged", {}, "use receiver.detector = 'ep'"),
        ("frames_other_seed", {}, "set seed to TX's"),
        ("frames_other_seed", {"receiver.seed": 9}, "that is as it should be"),
    ],
)
def test_the_remedy_fits_the_scenario(kind, changes, remedy):
    (caution,) = cautions([(Counts(**{kind: 2}), with_changes(BARE, changes))] * 2)
    assert (caution.frames, caution.remedy[: len(remedy)]) == (4, remedy)


def test_another_seed_or_scenario_is_a_warning():
    lost = frame_row(LostFrame(2, 0, 0, "other scenario"), PILOTED)
    summary = summary_of(PILOTED, row(PILOTED, seed_check=seed_check(1)), row(PILOTED, seed_check=seed_check(2)), lost)
    assert [summary[f"frames_{name}"] for name in ("other_seed", "other_scenario", "missed")] == [1, 1, 1]
    scenario, seed = summary["warnings"]
    assert "data_blocks or coding are not RX's" in scenario and "TX's seed is not" in seed


def test_the_frame_version_and_the_remedy_go_by_what_was_sent():
    assert [summary_of(each)["frame_version"] for each in (BARE, PILOTED)] == [1, 2]
    assert summary_of(BARE, row(PILOTED))["frame_version"] == 2
    old_capture = summary_of(PILOTED, row(BARE, lost_blocks=1))
    assert old_capture["frame_version"] == 1 and "send pilots" in old_capture["warnings"][0]
    missed = frame_row(LostFrame(1, 1, 0, "cut"), PILOTED)
    assert summary_of(BARE, row(BARE), missed, changes={1: {"waveform.pilot_fraction": 0.25}})["frame_version"] == 2


def test_a_sweeps_flagged_frames_are_in_its_summary_events_output_and_report(tmp_path, capsys):
    scenario = with_changes(BARE, {"run.frames": 3, "sweep.waveform.pilot_fraction": [0.25, 0]})
    run_log = RunLog(scenario, tmp_path, overwrite=False, resume=False)
    first = run_log.first_segment()
    run_log.add_change(first, {"waveform.pilot_fraction": 0.25}, "sweep")
    for number in range(3):
        run_log.add_row(row(PILOTED, number), None, 0)
    run_log.add_change(type(first)(1, 3, 1.0, BARE, 1), {"waveform.pilot_fraction": 0.0}, "sweep")
    for number, (lost, unconverged) in enumerate([(5, 0), (1, 2), (0, 0)], 3):
        run_log.add_row(row(BARE, number, 1, lost_blocks=lost, unconverged_blocks=unconverged), None, 1)
    summary = run_log.summary(Health(), 0, 1.0, sent_known=True)
    run_log.writer.close(summary)

    def flags(counts):
        return int(counts["frames_channel_lost"]), int(counts["frames_not_converged"])

    assert (flags(summary), summary["bits"]) == ((2, 1), 3 * (PILOTED.frame_format().bits + BARE.frame_format().bits))
    assert [flags(each) for each in summary["points"] + summary["configurations"]] == [(0, 0), (2, 1)] * 2
    assert "in 2 frames" in summary["warnings"][0] and "send pilots" in summary["warnings"][0]
    result = read_run(tmp_path)
    assert result.frames["lost_blocks"].tolist() == [0, 0, 0, 5, 1, 0]
    kinds = [event.kind for event in result.events if event.level == "warning"]
    assert kinds == ["frames_channel_lost", "frames_not_converged", "result", "result"]
    assert rebuild_summary(tmp_path)["warnings"] == summary["warnings"]

    print_outcome(summary)
    assert "channel lost in 2 of 3 frames, MP not converged in 1 of 3" in " ".join(capsys.readouterr().out.split())
    page = write_report([tmp_path], tmp_path / "report")[0].read_text(encoding="utf-8")
    assert page.count("RX lost the channel") == page.count("Ringed points") == 1
    with (tmp_path / "report" / "ber.csv").open(encoding="utf-8") as file:
        assert [flags(each) for each in csv.DictReader(file)] == [(0, 0), (2, 1)]


def test_flagged_points_are_ringed():
    axes = Figure().subplots()
    draw_ber(axes, [BerCurve("", [9, 3, 6], [0.01, 0.1, 0.05], [(0.001, 0.2)] * 3, flagged=[True, False, False])])
    rings = [line.get_xydata().tolist() for line in axes.lines if line.get_markerfacecolor() == "none"]
    assert [ring for ring in rings if ring] == [[[9, 0.01]]]
