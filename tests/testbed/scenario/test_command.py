"""`gocdm scenarios`, and what all commands share."""

import json
import subprocess
import sys

from typer.testing import CliRunner

from testbed.cli import app
from testbed.scenario import bundled_names, from_toml, load_scenario


def gocdm(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


def test_list_and_show():
    assert [item["name"] for item in json.loads(gocdm("scenarios", "--json").stdout)["scenarios"]] == bundled_names()
    assert [line.split()[0] for line in gocdm("scenarios", "list").stdout.splitlines()] == bundled_names()
    shown = gocdm("scenarios", "show", "EVA", "--set", "waveform.cp=4")
    assert from_toml(shown.stdout) == load_scenario("eva", ["waveform.cp=4"])
    assert "delay spread" in shown.stderr


def test_copy_keeps_comments_and_never_overwrites_unasked(tmp_path):
    file = tmp_path / "eva.toml"
    assert gocdm("scenarios", "copy", "eva", tmp_path).exit_code == 0
    refused = gocdm("scenarios", "copy", "uwa", file)
    assert refused.exit_code == 2 and "--overwrite" in refused.stderr
    assert "# the paper's B" in file.read_text() and load_scenario(file) == load_scenario("eva")
    assert gocdm("scenarios", "copy", "uwa", file, "--overwrite", "--set", "seed=5").exit_code == 0
    assert load_scenario(file) == load_scenario("uwa", ["seed=5", "name=eva"])


def test_check_reports_every_scenario_and_fails_if_one_does():
    result = gocdm("scenarios", "check", "evaa", "pluto", "sweep", "--json")
    misspelt, no_address, sweep = json.loads(result.stdout)["scenarios"]
    assert result.exit_code == 2
    assert "did you mean eva?" in misspelt["error"] and "no address" in no_address["error"]
    assert (sweep["ok"], sweep["sweep_points"], sweep["doppler_bin_hz"]) == (True, 16, 60e3)
    assert gocdm("scenarios", "check", "uwa").exit_code == 0


def test_bad_input_is_one_line_of_plain_text_and_status_2():
    result = gocdm("scenarios", "show", "eva", "--set", "waveform.kind=[/bold]:smile:", "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.startswith("error: waveform.kind = '[/bold]:smile:'") and result.stderr.count("\n") == 1


def test_loading_the_command_and_a_scenario_imports_nothing_slow():
    script = (
        "import sys, testbed.cli.common as common; common.open_scenario('eva');"
        "print(*{'numba', 'scipy', 'matplotlib', 'textual'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.split() == []
