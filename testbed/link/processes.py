"""Starting a process, and noticing that a peer has died or frozen."""

import os
import signal
import subprocess
import threading
import time
from collections.abc import Callable
from pathlib import Path

from testbed.interpreter import run_module

HEARTBEAT_S = 0.25
FROZEN_S = 3.0
"""A peer that is silent for this long is given up, which leaves time to silence a radio within 5 s."""
STARTING_S = 60.0
"""The same, while it is still loading its libraries or opening its radio."""

_LOG_TAIL_BYTES = 1500


class Child:
    """A fresh interpreter running `module`.

    Its output goes to `log`, so that a vendor's library cannot write over a TUI or into JSON. Its standard input is a
    pipe that closes when this process dies, however it dies: see `on_parent_exit`.
    """

    def __init__(self, module: str, *arguments: str, log: Path, folder: Path | None = None) -> None:
        self._log = log
        with log.open("wb") as output:
            pipes = {"stdin": subprocess.PIPE, "stdout": output, "stderr": output}
            self._process = run_module(module, *arguments, cwd=folder, **pipes)
        self.pid = self._process.pid

    @property
    def status(self) -> int | None:
        """The exit status, negative for a signal; None while it runs."""
        return self._process.poll()

    @property
    def is_suspended(self) -> bool:
        """Whether a signal has stopped it. False where the system cannot tell."""
        if not hasattr(os, "waitid"):
            return False
        try:
            return os.waitid(os.P_PID, self.pid, os.WSTOPPED | os.WNOHANG | os.WNOWAIT) is not None
        except ChildProcessError:
            return False

    def end(self, timeout_s: float) -> int:
        """Close its lifeline, and kill it if it has not ended by itself in time. Returns the exit status."""
        assert self._process.stdin
        self._process.stdin.close()
        return self.wait(timeout_s)

    def wait(self, timeout_s: float) -> int:
        try:
            return self._process.wait(timeout_s)
        except subprocess.TimeoutExpired:
            self._process.kill()
            return self._process.wait()

    def log_tail(self) -> str:
        try:
            with self._log.open("rb") as file:
                file.seek(max(0, self._log.stat().st_size - _LOG_TAIL_BYTES))
                return file.read().decode(errors="replace").strip()
        except OSError:
            return ""

    def describe_exit(self) -> str:
        """How it ended, to follow its name in a sentence."""
        status = self.status or 0
        if status < 0:
            return f"was killed by {signal.Signals(-status).name}"
        words = self.log_tail()
        return f"ended unexpectedly with status {status}" + (f":\n{words}" if words else "")


def on_parent_exit(callback: Callable[[], object]) -> None:
    """In a `Child`: call back, from a thread, once the parent has died or closed the lifeline."""

    def watch() -> None:
        while os.read(0, 1):
            pass
        callback()

    threading.Thread(target=watch, name="lifeline", daemon=True).start()


def on_stop_signal(callback: Callable[[str], object]) -> None:
    """Call back with the name of any signal that asks this process to end. One that nohup ignores stays ignored."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and not (name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN):
            signal.signal(number, lambda number, _: callback(signal.Signals(number).name))


class Watchdog:
    """Measures a peer's silence. Time in which this process itself did not run is not held against the peer."""

    _LONGEST_STEP_S = 0.5

    def __init__(self) -> None:
        self.feed()

    def feed(self) -> None:
        self._silent_s = 0.0
        self._checked = time.monotonic()

    def silent_s(self) -> float:
        """Call this several times a second."""
        now = time.monotonic()
        self._silent_s += min(now - self._checked, self._LONGEST_STEP_S)
        self._checked = now
        return self._silent_s


class Every:
    """True once in each period, and the first time that it is asked."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._next = 0.0

    def due(self) -> bool:
        now = time.monotonic()
        if now < self._next:
            return False
        self._next = now + self._period_s
        return True
