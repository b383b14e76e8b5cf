"""Users' plug-ins in the link's own processes."""

import hashlib
import json
import math
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from testbed.link.workers.plugin_host import PrintedLines
from tests.testbed.link.support import ENDLESS, assert_balanced, free_address, sets, wait_until

pytestmark = pytest.mark.slow

PLUGIN = Path(__file__).with_name("plugin.py")
OWN = ("--plugin", PLUGIN, *sets("waveform.kind=dft", "receiver.detector=strongest", "waveform.data_blocks=4"))


def test_a_sweep_of_plugins_is_recorded_and_its_folder_opens_without_them(gocdm, tmp_path):
    (tmp_path / "dsp.py").write_text("raise SystemExit('not ours')")
    (tmp_path / "own.toml").write_text(
        '[channel]\nprofile = "awgn"\nebn0_db = 4\n[run]\npace = "free"\nframes = 4\n'
        '[receiver]\ndetector = "strongest"\ncsi = "injected"\noptions.chatter = true\n'
        '[waveform]\ndata_blocks = 4\n[sweep]\n"waveform.kind" = ["dft", "ofdm"]\n'
    )
    theory = math.erfc(math.sqrt(10**0.4 * 256 / 296)) / 2  # QPSK, with the prefix charged to Eb
    three_sigma = 3 * math.sqrt(theory / (4 * 4 * 512))
    run = gocdm("run", "own.toml", "--plugin", PLUGIN).wait()
    assert [point["ber"] for point in run.summary["points"]] == pytest.approx([theory] * 2, abs=three_sigma)
    digest = hashlib.sha256(PLUGIN.read_bytes()).hexdigest()
    used = [("waveform", "dft", digest), ("detector", "strongest", digest)]
    assert "RX: blocks (4, 256)" in run.stderr and "breakpoint() is ignored" in run.stderr
    for summary in (run.summary, run.result.summary, (run.folder / "summary.json").unlink() or run.result.summary):
        assert [(each["kind"], each["name"], each["hash"]) for each in summary["plugins"]] == used
    assert "--plugin" in gocdm("run", run.folder).wait(2).stderr


def test_an_exception_shows_the_users_traceback_and_leaves_a_whole_folder(gocdm):
    run = gocdm("run", "awgn", *OWN, *sets("receiver.options.fail_at=9", "run.frames=30"))
    assert run.process.wait(240) == 3
    frames = [line.strip() for line in run.stderr.splitlines() if line.startswith("  File ")]
    assert [line.rpartition(" in ")[2] for line in frames] == ["strongest", "stumble"]
    assert "my own mistake" in run.stderr and run.summary["state"] == "failed" and run.summary["frames_received"]
    assert_balanced(run.result)


def test_a_slow_plugin_skips_whole_frames_in_real_time_and_a_stop_does_not_wait_for_it(gocdm):
    run = gocdm("run", "loopback", *sets(*ENDLESS), *OWN, *sets("receiver.options.hold_s=2", "channel.ebn0_db=20"))
    run.streaming(20).process.send_signal(signal.SIGINT)
    summary, statuses = run.wait().summary, run.result.frames["status"]
    assert summary["frames_skipped"] == (statuses == "skipped").sum() > summary["frames_received"] > 0
    assert (summary["frames_missed"], summary["dropped_samples"], summary["bit_errors"]) == (0, 0, 0)
    assert [warning for warning in summary["warnings"] if "Skipped frames" not in warning] == []
    assert_balanced(run.result)


def test_a_script_with_no_guard_runs_once_changes_to_its_plugins_and_may_hold_the_interpreter(tmp_path):
    shutil.copy(PLUGIN, tmp_path)
    (tmp_path / "script.py").write_text(f"""
import dsp, plugin, testbed
print("script")
waits = [4]  # seconds: longer than a heartbeat may fail

@dsp.register_detector("holding")
def holding(*arguments):
    return plugin.strongest(*arguments, hold_s=waits.pop() if waits else 0)

keys = dict(key.split("=") for key in {ENDLESS!r}) | {{"receiver.detector": "ep", "run.pace": "free"}}
with testbed.start("loopback", keys) as link:
    dsp.register_detector("late", holding)
    for change in ({{"waveform.kind": "lossy"}}, {{"receiver.detector": "late"}}):
        try:
            link.change(change)
        except testbed.InputError as error:
            print(error)
    link.change({{"receiver.detector": "holding"}})
    counts = link.wait_for(lambda status: status.counts.frames_sent > 1).counts
    print(counts.frames_missed, [each["name"] for each in link.stop().summary["plugins"]])
""")
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    loading, script, lossy, late, result = done.stdout.splitlines()
    assert (loading, script, result) == ("loading", "script", "0 ['holding']")
    assert "not unitary" in lossy and "before `start`" in late


def test_a_node_names_a_plugin_that_it_lacks_or_has_other_code_for(gocdm, tmp_path):
    (tmp_path / "older.py").write_text(PLUGIN.read_text() + "# older\n")
    tx, rx = free_address(), free_address()
    gocdm("node", "tx", "--listen", tx)
    node = gocdm("node", "rx", "--listen", rx, "--plugin", "older.py")
    keys = sets(f"radio.tx.node={tx}", f"radio.rx.node={rx}", "run.frames=3")

    run = gocdm("run", "awgn", *OWN, *keys, *sets("waveform.kind=ofdm")).wait()  # TX needs no detector
    assert run.summary["frames_received"] == 3
    assert [bool(each["node"]) for each in run.summary["plugins"]] == [False, True]
    assert "'strongest' has another hash on the RX node" in json.dumps(run.summary["warnings"])
    assert "another hash" in node.stderr

    wait_until(lambda: "the node is free" in node.stderr)
    errors = gocdm("run", "awgn", *OWN, *keys).wait(2).stderr
    assert all(words in errors for words in ("the TX node", "dft", "--plugin"))


def test_a_flood_of_prints_is_thinned_out_and_says_so(monkeypatch):
    now_s, said = [0.0], []
    monkeypatch.setattr("testbed.link.workers.plugin_host.time", type("Clock", (), {"monotonic": lambda: now_s[0]}))
    output = PrintedLines(said.append)
    output.write(b"line\n" * 1000 + b"\xff la")
    now_s[0] = 1.0
    output.write(b"st\n")
    assert said == ["line"] * 20 + ["� last (980 lines before it are left out)"]
