"""The `gocdm` command in a real terminal, and with none."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from tests.drivers.support import wait_until
from tests.tui.support import PATIENCE_S, events_in

GOCDM = (sys.executable, "-m", "testbed")


class Terminal:
    """An 80×24 tmux pane on a server of its own."""

    def __init__(self, socket):
        self._tmux = ("tmux", "-u", "-f", "/dev/null", "-S", str(socket))

    def tmux(self, *arguments, check=True):
        return subprocess.run([*self._tmux, *arguments], check=check, capture_output=True, encoding="utf-8").stdout

    def start(self, *arguments):
        """Run gocdm until it locks. Returns its process, and those that it started."""
        shell = ("sh", "-c", '"$@"; echo "status $?"; read line', "sh")
        pane = ("-x", "80", "-y", "24", "-c", str(Path.cwd()))
        pid = self.tmux("new-session", "-dP", "-F", "#{pane_pid}", *pane, *shell, *GOCDM, *arguments)
        self.wait_for("LOCKED")
        (tui,) = psutil.Process(int(pid)).children()
        return tui, tui.children(recursive=True)

    def wait_for(self, text):
        wait_until(lambda: text in self.tmux("capture-pane", "-p"), PATIENCE_S)

    def click(self, text):
        """The mouse codes of a press and a release on that text."""
        lines = self.tmux("capture-pane", "-p").splitlines()
        column, row = next((line.index(text) + 1, row) for row, line in enumerate(lines, 1) if text in line)
        self.tmux("send-keys", "-l", f"\x1b[<0;{column};{row}M\x1b[<0;{column};{row}m")


@pytest.fixture
def terminal():
    if not shutil.which("tmux"):
        pytest.skip("needs the package tmux")
    with tempfile.TemporaryDirectory() as folder:  # pytest's own folder is too deep for a socket's name
        terminal = Terminal(Path(folder) / "tmux")
        yield terminal
        terminal.tmux("kill-server", check=False)


def all_ended(processes):
    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(ended, processes))


def whole_run_folder():
    (folder,) = Path("runs").iterdir()
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["frames_sent"] == sum(summary[f"frames_{fate}"] for fate in ("received", "missed", "skipped")) > 0
    return folder


def test_gocdm_alone_streams_and_answers_keys_and_the_mouse(terminal):
    _, link = terminal.start()
    terminal.tmux("send-keys", "3")
    terminal.wait_for("offset (kHz)")
    terminal.click("5 Paths")
    terminal.wait_for("Injected paths")
    terminal.click("Add  ")
    terminal.wait_for("Add a path")
    terminal.tmux("send-keys", "C-c")
    terminal.wait_for("status 0")
    assert len(link) == 4 and all_ended(link)
    assert whole_run_folder().name in terminal.tmux("capture-pane", "-pJ")


def test_a_killed_tui_leaves_no_orphan_and_an_event_in_the_log(terminal):
    tui, link = terminal.start("tui", "loopback", "--set", "waveform.sample_rate_hz=2e5")
    tui.kill()
    wait_until(lambda: all_ended(link))
    assert len(link) == 4
    assert any("the program that started" in event["message"] for event in events_in(whole_run_folder()))


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ((), "gocdm run loopback"),
        (("tui", "loopbak"), "loopback"),
        (("tui", "eva", "--attach", "tcp://127.0.0.1:1"), "leave out SCENARIO"),
    ],
)
def test_with_no_terminal_or_bad_arguments_it_says_what_would_work(arguments, advice):
    done = subprocess.run([*GOCDM, *arguments], stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert advice in done.stderr and "Traceback" not in done.stderr
    assert not Path("runs").exists()
