"""`gocdm simulate`, `papr` and `reproduce`."""

import json
import signal
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from testbed.cli import app, monte_carlo, progress
from testbed.cli.simulate import read_ebn0s


def gocdm(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_simulate_prints_one_json_object_and_keeps_it(tmp_path):
    result = gocdm("simulate", "awgn", "--ebn0", "4,20", "--blocks", "1e2", "--json", "--out", tmp_path)
    noisy, clean = json.loads(result.stdout)["points"]
    assert (noisy["ebn0_db"], noisy["blocks"], noisy["bits"]) == (4, 100, 51200)
    assert noisy["ber_ci95"][0] < noisy["ber"] == noisy["bit_errors"] / 51200 < noisy["ber_ci95"][1]
    assert clean["ber"] == 0 < clean["ber_ci95"][1]
    assert json.loads((tmp_path / "ber.json").read_text()) == json.loads(result.stdout)

    again = gocdm("simulate", "awgn", "--blocks", 1, "--out", tmp_path)
    assert (again.exit_code, again.stdout) == (2, "")
    assert gocdm("simulate", "awgn", "--blocks", 1, "--out", tmp_path, "--overwrite").exit_code == 0


def test_a_closed_pipe_does_not_cost_the_saved_result(tmp_path, monkeypatch):
    def closed(*_):
        raise BrokenPipeError

    monkeypatch.setattr(monte_carlo, "print_table", closed)
    assert gocdm("simulate", "awgn", "--blocks", 5, "--out", tmp_path).exit_code != 0
    assert json.loads((tmp_path / "ber.json").read_text())["points"][0]["blocks"] == 5


def test_no_errors_are_shown_as_an_upper_bound():
    assert "< 1.8e-02" in gocdm("simulate", "awgn", "--ebn0", 20, "--blocks", 100).stdout


def test_papr_gives_both_rates_as_far_as_its_blocks_reach():
    result = json.loads(gocdm("papr", "uwa", "--blocks", 10_000, "--set", "waveform.kind=sc", "--json").stdout)
    assert result["papr_db"] == {"1e-1": 0, "1e-2": 0, "1e-3": 0}
    assert 4 < result["papr_oversampled_db"]["1e-2"] < result["papr_oversampled_db"]["1e-3"]


def test_without_a_terminal_progress_is_logged_with_the_time_left(monkeypatch):
    monkeypatch.setattr(progress, "_LOG_PERIOD_S", 0)
    assert "% done, 0:0" in gocdm("papr", "uwa", "--blocks", 50_000).stderr


@pytest.mark.parametrize(
    ("typed", "levels"),
    [
        ("6,10,14", [6, 10, 14]),
        ("[−2, 7.5 dB 9dB]", [-2, 7.5, 9]),
        ("0:0.1:0.3, 8", [0, 0.1, 0.2, 0.3, 8]),
        ("10 : -5 : 0", [10, 5, 0]),
    ],
)
def test_levels_as_people_type_them(typed, levels):
    assert read_ebn0s(typed) == levels


@pytest.mark.parametrize(
    ("option", "value", "words"),
    [
        ("--ebn0", "six", "--ebn0"),
        ("--ebn0", "nan", "--ebn0"),
        ("--ebn0", "", "from 1 to 200"),
        ("--ebn0", "0:1e-9:10", "from 1 to 200"),
        ("--ebn0", "0:16:2", "FROM:STEP:TO"),
        ("--ebn0", "6,5;7,5", "both commas and semicolons"),
        ("--blocks", "0", "--blocks"),
        ("--blocks", "2.5", "--blocks"),
    ],
)
def test_bad_options_are_named(option, value, words):
    result = gocdm("simulate", "eva", option, value, "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_leaves_the_blocks_that_were_done(tmp_path):
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "from testbed.cli import main, progress; progress._LOG_PERIOD_S = 0; main()"
    )
    command = [sys.executable, "-c", script, "papr", "uwa", "--blocks", "1e10", "--json", "--out", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "done" in process.stderr.readline()
            process.send_signal(signal.SIGINT)
            output, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, "Traceback" in errors) == (130, False)
    result = json.loads(output)
    assert (result["stopped"], result["blocks"] > 0) == ("interrupted", True)
    assert json.loads((tmp_path / "papr.json").read_text()) == result


def test_reproduce_makes_the_three_results(tmp_path):
    result = gocdm("reproduce", "--blocks", 20, "--papr-blocks", 2000, "--out", tmp_path)
    assert result.exit_code == 0
    assert all(title in result.stdout for title in ("GOCDM 64×2", "BER on UWA", "BER on EVA", "OFDM, MMSE"))
    for name in ("papr", "uwa", "eva"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    assert len(json.loads((tmp_path / "eva" / "ber.json").read_text())["points"]) == 3 * 2 * 9
    assert gocdm("reproduce", "--quick", "--out", tmp_path).exit_code == 2
