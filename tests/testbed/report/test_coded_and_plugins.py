"""Reports of coded links, payloads and plug-ins, from folders whose every count is known."""

import json

import pytest
from scipy.stats import binomtest

from testbed.plugins import records
from testbed.report import ber
from testbed.report.families import families
from testbed.report.measures import BER, codeword_ci95
from testbed.report.sources import read_sources
from testbed.runlog.accounting import Accounts
from testbed.runlog.records import Counts, FrameRow
from testbed.runlog.summary import summarise
from testbed.runlog.writer import RunWriter
from testbed.scenario import load_scenario
from tests.testbed.report.test_report import Page, gocdm, table
from tests.testbed.scenario.plugins import forget, registered  # noqa: F401

FRAME_S = 0.01


def frame(wrong, *, has_payload=False):
    """Four codewords of 250 bits, of which `wrong` have 10 errors each; or a frame with that status."""
    if isinstance(wrong, str):
        return {"status": wrong}
    known = {"bits": 1000, "bit_errors": 10 * wrong, "raw_bits": 2000, "raw_bit_errors": 100}
    words = {"codewords": 4, "codeword_errors": wrong, "delivered_bits": 250 * (4 - wrong)}
    return {"status": "received", "snr_db": 5.0, **words, **(dict.fromkeys(known, 0) if has_payload else known)}


def write_run(folder, configurations, overrides=(), changes=None, **facts):
    scenario = load_scenario("loopback", overrides)
    writer, accounts = RunWriter(folder, scenario), Accounts()
    rows = [(config, each) for config, frames in enumerate(configurations) for each in frames]
    for number, (config, each) in enumerate(rows):
        point = config if scenario.sweep.axes else None
        row = FrameRow(number, number * FRAME_S, config, point=point, duration_s=FRAME_S, **each)
        writer.row(row)
        accounts.add(row)
    summary = summarise(accounts, scenario, samples=0, dropped_samples=0, elapsed_s=1.0, changes=changes)
    writer.close(summary | {"state": "finished", "plugins": records(scenario), **facts})
    return folder


def figures(run):
    assert gocdm("report", run).exit_code == 0
    return {file.stem for file in (run / "report").glob("*.png")} - {"papr", "papr-frames", "delay-doppler"}


def test_a_coded_sweep_has_a_curve_of_each_figure(tmp_path):
    points = [[frame(4), frame(2), frame("missed"), frame("skipped")], [frame(0)] * 4]
    run = write_run(tmp_path, points, ["coding.kind=ldpc", "run.frames=4", "sweep.channel.ebn0_db=2,4"])
    assert figures(run) == {"ber", "raw-ber", "codeword-errors", "goodput", "over-time"}
    columns = ("ber", "raw_ber", "codeword_error_rate", "goodput_bps", "frames_missed", "frames_skipped")
    assert table(run / "report" / "ber.csv", *columns) == [
        ("0.03", "0.05", "0.75", "12500", "1", "1"),
        ("0", "0.05", "0", "100000", "0", "0"),
    ]
    assert table(run / "report" / "over-time.csv", *columns)[1:4] == [
        ("0.02", "0.05", "0.5", "50000", "0", "0"),
        ("", "", "", "0", "1", "0"),
        ("", "", "", "0", "0", "1"),
    ]


def test_a_payload_has_no_ber_and_the_page_says_what_became_of_it(tmp_path):
    file = {"name": "<b>.bin", "size_bytes": 9, "saved_as": None, "missing_bytes": 4, "missing": [[5, 9]]}
    sink = {
        "kind": "file sink",
        "files": [file | {"hash_failures": 0}],
        "packets_of_other_kind": 0,
        "packets_unreadable": 0,
        "packets": 9,
    }
    run = write_run(tmp_path, [[frame(1, has_payload=True)] * 3], payload=sink)
    assert figures(run) == {"codeword-errors", "goodput", "over-time"}
    assert table(run / "report" / "ber.csv", "ber", "raw_ber", "codeword_error_rate") == [("", "", "0.25")]
    page = Page(run / "report" / "report.html")
    assert "their BER is unknown" in page.text and "<b>.bin is not saved: 4 of its 9 bytes" in page.text


@pytest.mark.parametrize("errors", [0, 3, 40])
def test_the_codewords_interval_is_exact_with_one_in_a_frame_and_no_narrower_with_more(errors):
    exact = binomtest(errors, 40).proportion_ci()
    for each in (1, 8):
        counts = Counts(frames_received=40, codewords=40 * each, codeword_error_rate=errors / 40)
        assert codeword_ci95(counts) == pytest.approx((exact.low, exact.high))


def test_the_bound_is_drawn_for_uncoded_curves_alone_and_says_so(tmp_path):
    arguments = ("--ebn0", "1,2", "--blocks", 32, "--workers", 1, "--set", "sweep.coding.kind=none,ldpc")
    assert gocdm("simulate", "awgn", *arguments, "--set", "receiver.detector=ep", "--out", tmp_path).exit_code == 0
    (curves,) = ber._curves(read_sources([tmp_path]), BER).values()
    assert [(curve.label, len(curve.bound)) for curve in curves] == [("uncoded", 2), ("LDPC", 0)]
    assert [bound.label for bound in ber._bounds(curves)] == ["Matched-filter bound, uncoded"]
    assert figures(tmp_path) == {"ber", "raw-ber", "codeword-errors"}


def test_plugins_are_listed_with_their_options_and_hashes_when_none_is_loaded(tmp_path):
    plain = {"status": "received", "bits": 1000, "bit_errors": 5}
    overrides = ["receiver.detector=mine", "receiver.options.step=0.25"]
    write_run(tmp_path / "a", [[plain]], overrides)
    write_run(tmp_path / "b", [[plain]], [*overrides, "receiver.options.taps=5"])
    write_run(tmp_path / "c" / "c", [[plain]] * 2, changes={1: {"receiver.detector": "lmmse"}})
    (recorded,) = json.loads((tmp_path / "a" / "summary.json").read_text())["plugins"]
    forget()
    (family,) = families(read_sources([tmp_path / "a", tmp_path / "b"]))
    assert (family.x_keys, next(family.curves(BER)).x) == (("receiver.options.taps",), [3, 5])
    assert gocdm("report", tmp_path).exit_code == 0
    assert table(tmp_path / "report" / "plugins.csv", "run", "name", "options", "sha256") == [
        ("a", "mine", "soft = true; step = 0.25; taps = 3; window = hann", recorded["hash"]),
        ("b", "mine", "soft = true; step = 0.25; taps = 5; window = hann", recorded["hash"]),
        ("c", "lmmse", "", ""),
    ]
