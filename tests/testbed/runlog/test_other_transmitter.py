"""What `decode` and `run` say of real frames that were sent with other keys than RX's."""

import json

import pytest
from typer.testing import CliRunner

import testbed
from testbed.cli import app


def gocdm(*arguments):
    result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def export(folder, share):
    path = folder / "sent.sigmf-meta"
    gocdm("export", "loopback", path, "--set", "run.frames=3", "--set", f"waveform.pilot_fraction={share}")
    return path


@pytest.mark.parametrize(("share", "version"), [(0, 1), (0.25, 2)])
def test_the_frame_version_is_the_one_sent(tmp_path, share, version):
    path = export(tmp_path, share)
    assert json.loads(path.read_text())["global"]["gocdm:frame_version"] == version
    summary = json.loads(gocdm("decode", path, "--set", "waveform.pilot_fraction=0.125", "--json").stdout)
    assert (summary["frame_version"], summary["frames_received"], summary["bit_errors"]) == (version, 3, 0)


@pytest.mark.parametrize(
    ("key", "value", "count", "words"),
    [
        ("seed", 2, "frames_other_seed", "set seed to TX's"),
        ("waveform.kind", "ofdm", "frames_other_scenario", "TX has"),
    ],
)
def test_decode_and_run_give_the_same_warning(tmp_path, key, value, count, words):
    path = export(tmp_path, 0.125)
    decoded = gocdm("decode", path, "--set", f"{key}={value}", "--json")
    changes = {key: value, "radio.rx.device": f"file:{path}", "run.pace": "free"}
    replayed = testbed.run("loopback", changes, out=tmp_path / "run")
    (warning,) = replayed.summary["warnings"]
    assert words in warning and warning in decoded.stderr
    assert warning in [event.message for event in replayed.events]
    assert json.loads(decoded.stdout)[count] == replayed.summary[count] == 3
