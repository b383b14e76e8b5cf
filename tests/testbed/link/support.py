"""`gocdm` as a user starts it, and ways to watch what its processes do."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time

import psutil

from testbed.runlog.events import read_events
from testbed.runlog.reader import read_run

ENDLESS = ("run.duration_s=none", "waveform.sample_rate_hz=1e5", "waveform.data_blocks=8", "channel.profile=awgn")
"""On top of `loopback`: a link in real time that is light enough for a busy machine."""
PATIENCE_S = 240


def wait_until(condition, timeout_s=PATIENCE_S):
    deadline_s = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline_s, f"it did not happen within {timeout_s:.1f} s"
        time.sleep(0.02)
    return found


def fault_limit_s():
    """The 5 s that a fault may take, stretched only on a machine that has more work than cores."""
    return 5 * max(1.0, os.getloadavg()[0] / os.cpu_count())


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def sets(*keys):
    return [word for key in keys for word in ("--set", key)]


class Command:
    """One `gocdm` process, working in `home`."""

    def __init__(self, home, name, *arguments, **options):
        self._out, self._err = home / f"{name}.out", home / f"{name}.err"
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "testbed", *map(str, arguments)], cwd=home, stdout=out, stderr=err, **options
            )
        self.family = {}

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def stderr(self):
        return self._err.read_text()

    def note_family(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            self.family |= {child.pid: child for child in psutil.Process(self.process.pid).children(recursive=True)}

    def wait(self, status=0, timeout_s=PATIENCE_S):
        assert self.process.wait(timeout_s) == status, self.stderr
        assert "Traceback" not in self.stderr, self.stderr
        return self

    def kill(self):
        if self.process.poll() is None:
            self.note_family()
            self.process.kill()
            self.process.wait()
        for member in self.family.values():
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()


class Run(Command):
    def __init__(self, home, name, *arguments, folder=None, **options):
        self.folder = folder or home / name
        super().__init__(home, name, "run", *arguments, "--out", self.folder, "--json", **options)

    @property
    def summary(self):
        return json.loads(self.stdout)

    @property
    def result(self):
        return read_run(self.folder)

    @property
    def address(self):
        return self.stderr.partition("--attach ")[2].split()[0]

    @property
    def pids(self):
        own = {"owner": self.process.pid, "controller": self.events("start")[-1].data["pid"]}
        return own | self.events("ready")[-1].data["pids"]

    def events(self, kind):
        return [event for event in read_events(self.folder) if event.kind == kind]

    def rows(self):
        path = self.folder / "frames.csv"
        return max(path.read_bytes().count(b"\n") - 1, 0) if path.exists() else 0

    def streaming(self, rows=5):
        """Wait until frames.csv has that many rows."""
        wait_until(lambda: self.rows() >= rows or self.process.poll() is not None)
        assert self.process.poll() is None, self.stderr
        self.note_family()
        return self


def assert_balanced(result):
    """Every frame sent has one row, in order, and the summary agrees with the rows."""
    summary, frames = result.summary, result.frames
    assert frames["frame"].tolist() == list(range(summary["frames_sent"]))
    assert summary["frames_sent"] == summary["frames_received"] + summary["frames_missed"] + summary["frames_skipped"]
    assert summary["frames_received"] == frames["received"].sum()
    assert summary["bit_errors"] == frames["bit_errors"].sum()


def assert_same_frames(one, other, columns=("frame", "config", "point", "status", "bits", "bit_errors", "snr_db")):
    for name in columns:
        assert list(map(str, one.frames[name])) == list(map(str, other.frames[name])), name
