"""`gocdm report` on run folders whose every count is known."""

import csv
import json
from html.parser import HTMLParser

import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

from testbed.cli import app
from testbed.report.curves import BerCurve, draw_ber
from testbed.report.families import families
from testbed.report.measures import BER
from testbed.report.sources import read_sources
from testbed.runlog.accounting import Accounts
from testbed.runlog.records import FrameRow
from testbed.runlog.summary import summarise
from testbed.runlog.writer import RunWriter
from testbed.scenario import load_scenario


def gocdm(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


def write_run(folder, errors, overrides=(), changes=None, warning=None):
    """For each list in `errors`, a configuration (or sweep point) of frames of 1000 bits; None is a missed frame."""
    scenario = load_scenario("loopback", overrides)
    writer, accounts = RunWriter(folder, scenario), Accounts()
    frames = [(config, count) for config, counts in enumerate(errors) for count in counts]
    for number, (config, count) in enumerate(frames):
        measured = {} if count is None else {"status": "received", "bits": 1000, "bit_errors": count, "snr_db": 9.0}
        point = config if scenario.sweep.axes else None
        row = FrameRow(number, number / 100, config, papr_db=8.05 + number % 2, point=point, **measured)
        writer.row(row)
        accounts.add(row)
    writer.paths(0, scenario.channel.paths)
    for config, changed in (changes or {}).items():
        writer.event("info", "change", "changed", config=config, frame=0, changes=changed)
    if warning:
        writer.event("warning", "radio", warning)
    summary = summarise(accounts, scenario, samples=0, dropped_samples=0, elapsed_s=1.0, changes=changes)
    for entry in summary["configurations"]:
        entry["papr_histogram"] = {"bin_db": 0.1, "symbol_rate": [0, 3, 1, 0], "dac": [0, 3, 1, 0]}
    writer.close(summary | {"state": "finished"})
    return folder


def table(path, *columns):
    with path.open(encoding="utf-8", newline="") as file:
        return [tuple(row[name] for name in columns) for row in csv.DictReader(file)]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name == "src"]

    def handle_data(self, data):
        self.text += data


def curves(*folders):
    found = families(read_sources(folders))
    return [(family.x_keys, each.label, each.x, each.ber) for family in found for each in family.curves(BER)]


def test_a_sweep_gives_a_whole_report_with_its_counts(tmp_path):
    sweep = ["run.frames=2", "sweep.channel.ebn0_db=6,10", "sweep.waveform.kind=gocdm,ofdm"]
    run = write_run(tmp_path / "run", [[30, 10], [50, None], [0, 0], [4]], sweep)
    files = json.loads(gocdm("report", run, "--json").stdout)["files"]
    out = run / "report"
    figures = ("ber", "papr", "over-time", "delay-doppler")
    assert {*files} == {str(out / f"{name}.{kind}") for name in figures for kind in ("csv", "pdf", "png")} | {
        str(out / "runs.csv")
    }
    assert table(out / "ber.csv", "ebn0_db", "ber", "frames_missed", "stopped_by") == [
        ("6", "0.02", "0", "frames"),
        ("6", "0.05", "1", "frames"),
        ("10", "0", "0", "frames"),
        ("10", "0.004", "0", "unfinished"),
    ]
    assert table(out / "papr.csv", "papr_db", "exceeded")[:3] == [("0.1", "1"), ("0.2", "0.25"), ("0.3", "0")]
    assert sum(int(count) for (count,) in table(out / "over-time.csv", "bit_errors")) == 94
    assert curves(run) == [
        (("channel.ebn0_db",), "GOCDM", [6, 10], [0.02, 0]),
        (("channel.ebn0_db",), "OFDM", [6, 10], [0.05, 0.004]),
    ]
    page = Page(out / "report.html")
    assert len(page.sources) == 4 and all(source.startswith("data:image/png") for source in page.sources)
    assert "over 2% of frames were missed" in page.text
    assert b"/Type3" not in (out / "ber.pdf").read_bytes()


def test_a_crashed_run_opens_and_users_text_stays_text(tmp_path):
    markup = "<script>alert(1)</script>"
    run = write_run(tmp_path / "_a $\\oops$ <b>", [[10, 30]], {"name": "=1+1", "description": markup}, warning=markup)
    (run / "summary.json").unlink()
    with (run / "frames.csv").open("a") as frames:
        frames.write("2,0.02,0,rece")
    assert gocdm("report", run).exit_code == 0
    page = Page(run / "report" / "report.html")
    assert not page.tags & {"script", "b"} and page.text.count(markup) == 3
    assert "there is no summary.json" in page.text and "worst block" in page.text
    assert table(run / "report" / "runs.csv", "scenario", "state", "bit_errors") == [("'=1+1", "incomplete", "40")]


def test_how_runs_become_curves(tmp_path):
    for name, errors in (("a", 20), ("b", 2)):
        write_run(tmp_path / "joined" / name, [[errors]], [f"channel.ebn0_db={errors}", f"seed={errors}"])
        write_run(tmp_path / "named" / name, [[errors]], ["channel.profile=none"])
    assert curves(tmp_path / "joined") == [(("channel.ebn0_db",), "loopback", [20, 2], [0.02, 0.002])]
    assert curves(tmp_path / "named") == [((), "Measured", ["a", "b"], [0.02, 0.002])]

    # Configuration 1 had no frames, but its change holds for configuration 2.
    changes = {1: {"waveform.cp": 32}, 2: {"name": "same link"}}
    changed = write_run(tmp_path / "changed", [[1], [], [5]], changes=changes)
    assert curves(changed) == [(("waveform.cp",), "changed", [40, 32], [0.001, 0.005])]

    shapes = write_run(tmp_path / "shapes", [[1], [2]], ["run.frames=1", "sweep.waveform.m,waveform.n=[[2,64],[4,32]]"])
    assert curves(shapes) == [(("waveform.m", "waveform.n"), "shapes", ["2, 64", "4, 32"], [0.001, 0.002])]


def test_a_point_with_no_errors_is_drawn_at_its_limit_and_not_joined():
    axes = Figure().subplots()
    draw_ber(axes, [BerCurve("a", [10, 6], [0, 1e-2], [(0, 3e-5), (8e-3, 2e-2)])])
    assert str(axes.lines[0].get_ydata().tolist()) == "[0.01, nan]"
    assert axes.containers[1].lines[0].get_xydata().tolist() == [[10, 3e-5]]
    assert axes.get_ylim()[0] < 3e-5


def test_simulations_are_overlaid_and_only_reports_are_replaced(tmp_path):
    simulated, out = tmp_path / "simulated", tmp_path / "out"
    quick = ("--workers", 1, "--out", simulated, "--json")
    points = json.loads(gocdm("simulate", "awgn", "--ebn0", "2,4", "--blocks", 20, *quick).stdout)["points"]
    assert gocdm("papr", "awgn", "--blocks", 2000, *quick).exit_code == 0
    run = write_run(tmp_path / "run", [[10]])
    assert gocdm("report", run, simulated, "--label", "Live", "--label", "Ideal", "--out", out).exit_code == 0
    expected = [("Live", "10"), *(("Ideal", str(point["bit_errors"])) for point in points)]
    assert table(out / "ber.csv", "run", "bit_errors") == expected
    assert {*table(out / "papr.csv", "curve", "oversampled")} == {
        ("Live: GOCDM 8×32, QPSK, 12.5% pilots", "False"),
        ("Ideal: GOCDM 8×32, QPSK", "False"),
        ("Ideal: GOCDM 8×32, QPSK", "True"),
    }

    (out / "notes.csv").write_text("mine")
    assert gocdm("report", simulated, "--out", out).exit_code == 0
    assert not (out / "over-time.png").exists() and (out / "notes.csv").read_text() == "mine"
    before = (simulated / "ber.csv").read_bytes()
    refused = gocdm("report", simulated, "--out", simulated)
    assert refused.exit_code == 2 and "already holds ber.csv" in refused.stderr
    assert (simulated / "ber.csv").read_bytes() == before


def test_a_run_with_no_frames_or_none_received_still_has_a_page(tmp_path):
    write_run(tmp_path / "empty", [])
    write_run(tmp_path / "deaf", [[None, None]])
    assert gocdm("report", tmp_path).exit_code == 0
    assert table(tmp_path / "report" / "runs.csv", "run", "frames_missed") == [("deaf", "2"), ("empty", "0")]


def test_a_damaged_summary_is_named(tmp_path):
    (write_run(tmp_path, [[1]]) / "summary.json").write_text('{"format_version": 1}')
    result = gocdm("report", tmp_path)
    assert result.exit_code == 2 and "move summary.json away" in result.stderr


@pytest.mark.parametrize(("name", "cause"), [("absent", "not there"), ("file", "name its folder"), ("", "no results")])
def test_what_is_not_a_run_is_refused(tmp_path, name, cause):
    (tmp_path / "file").touch()
    result = gocdm("report", tmp_path / name)
    assert result.exit_code == 2 and cause in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
