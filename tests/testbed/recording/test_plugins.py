"""Recordings that were made with plug-ins, and plug-ins under `decode`."""

import hashlib
import json
import os
import subprocess
import sys

import pytest

import testbed
from dsp.registry import REGISTRIES, plugins
from tests.testbed.recording.support import counts, decode, gocdm, stored_fields

SHORT = ("--set", "run.frames=4", "--set", "waveform.data_blocks=2", "--set", "receiver.workers=2")
WAVEFORM = """
import dsp
dsp.register_waveform("backwards", lambda x, waveform: x[..., ::-1], lambda x, waveform: x[..., ::-1])
"""
DETECTOR = """
import numpy as np
import dsp
calls = []

@dsp.register_detector("zero_forcing")
def zero_forcing(blocks, channel, waveform, prior, *, floor=0.01):
    calls.append(len(blocks))
    {line}
    sent = [np.linalg.solve(channel.matrix(b), block) for b, block in enumerate(blocks)]
    return waveform.demodulate(np.array(sent)), np.full(blocks.shape, floor)
"""
WITH_DETECTOR = ("--set", "receiver.detector=zero_forcing")


def forget_plugins():
    for entry in plugins():
        REGISTRIES[entry.kind].remove(entry.name)


@pytest.fixture(autouse=True)
def _no_plugin_stays():
    yield
    forget_plugins()


def write(path, text):
    path.write_text(text)
    return path


@pytest.fixture
def exported(tmp_path):
    gocdm("export", "loopback", tmp_path / "a", *SHORT)
    return tmp_path / "a.sigmf-meta"


def test_a_recording_names_its_plugin_and_notices_another_hash(tmp_path, monkeypatch):
    plugin, path = write(tmp_path / "backwards.py", WAVEFORM), tmp_path / "a.sigmf-meta"
    gocdm("export", "loopback", path, *SHORT, "--plugin", plugin, "--set", "waveform.kind=backwards")
    digest = hashlib.sha256(plugin.read_bytes()).hexdigest()
    assert stored_fields(path)["gocdm:plugins"] == [{"name": "backwards", "kind": "waveform", "hash": digest}]
    arguments = (path, "--set", "receiver.detector=ep")
    summary = decode(*arguments, "--plugin", plugin)
    assert (counts(summary), summary["warnings"], summary["plugins"][0]["hash"]) == ((4, 4, 0, 0), [], digest)

    forget_plugins()
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    message = gocdm("decode", *arguments, status=2).stderr
    assert "backwards" in message and "--plugin" in message and "damaged" not in message and not plugins()
    with pytest.raises(testbed.InputError, match="load_plugin"):
        testbed.read_frames(path)

    (warning,) = decode(*arguments, "--plugin", write(plugin, WAVEFORM + "# edited"))["warnings"]
    assert "is not the code" in warning and digest[:12] in warning


def test_a_detector_is_not_needed_to_export_and_can_be_replaced(tmp_path):
    scenario = write(
        tmp_path / "mine.toml",
        '[receiver]\ndetector = "zero_forcing"\noptions.floor = 0.1\n'
        '[sweep]\n"receiver.detector" = ["zero_forcing", "ep"]\n',
    )
    gocdm("export", scenario, tmp_path / "a", *SHORT)
    assert "zero_forcing" in gocdm("decode", tmp_path / "a", status=2).stderr
    assert counts(decode(tmp_path / "a", "--set", "receiver.detector=ep", "--out", tmp_path / "run")) == (4, 4, 0, 0)
    assert testbed.load_scenario(tmp_path / "run").receiver.detector == "ep"


def test_an_exception_shows_the_users_traceback_and_leaves_a_whole_folder_and_no_dump(exported, tmp_path):
    plugin = write(tmp_path / "faulty.py", DETECTOR.format(line="assert len(calls) < 3, 'my own fault'"))
    outputs = ("--out", tmp_path / "run", "--dump", tmp_path / "dumps" / "a.npz")
    message = gocdm("decode", exported, "--plugin", plugin, *WITH_DETECTOR, *outputs, status=3).stderr
    assert 'faulty.py", line 9' in message and "my own fault" in message and "receiver.py" not in message
    run = testbed.read_run(tmp_path / "run")
    assert run.summary["state"] == "failed" and "my own fault" in run.summary["reason"]
    assert "faulty.py" in (tmp_path / "run" / "events.jsonl").read_text()
    assert not list((tmp_path / "dumps").iterdir())


def test_a_debugger_stops_in_a_plugin_on_the_main_thread(exported, tmp_path):
    plugin = write(tmp_path / "paused.py", DETECTOR.format(line="if len(calls) == 1: breakpoint()"))
    command = [sys.executable, "-m", "testbed", "decode", exported, "--plugin", plugin, *WITH_DETECTOR, "--json"]
    typed = "import threading\np blocks.shape, [each.name for each in threading.enumerate()]\ncontinue\n"
    environment = os.environ | {"PYTHONBREAKPOINT": "", "FORCE_COLOR": "1"}  # with which a bar would be drawn
    result = subprocess.run(command, input=typed, capture_output=True, text=True, env=environment, check=True)
    assert "((2, 256), ['MainThread'])" in result.stderr
    assert counts(json.loads(result.stdout)) == (4, 4, 0, 0)
