"""Making a worker fit to run users' code, which may print, stop for a debugger, or never release the interpreter."""

import io
import os
import sys
import threading
import time
from collections.abc import Callable

from testbed.link.wire import reports
from testbed.link.workers.control_channel import ControlChannel

_SWITCH_INTERVAL_S = 2e-5
"""Beside a waveform in pure Python, the thread that takes samples waits this long for the interpreter after each kernel
or NumPy call. Python's usual 5 ms would make it hundreds of times slower, and samples would be dropped."""
_BURST_LINES, _LINES_A_SECOND = 20, 1.0
"""How much of what plug-ins print is logged. One line for each block would swamp the run's events."""
_LONGEST_LINE = 500


def host_plugins(control: ControlChannel) -> None:
    def say(message: str) -> None:
        control.report(reports.Notice("info", "print", f"{control.role.upper()}: {message}"))

    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    sys.stdout = sys.stderr = io.TextIOWrapper(PrintedLines(say), "utf-8", "replace", write_through=True)
    sys.stdin = open(os.devnull)  # noqa: PTH123, SIM115 (the real one is the lifeline, and reading it would hang)
    refuse_debugger()


def refuse_debugger() -> None:
    sys.breakpointhook = lambda *_, **__: print("breakpoint() is ignored on a live link: --record, and `gocdm decode`")


class PrintedLines(io.RawIOBase):
    """Passes on the lines that are written to it, thinned out to what a person can read."""

    def __init__(self, say: Callable[[str], object]) -> None:
        self._say = say
        self._lock = threading.RLock()
        self._unfinished = b""
        self._allowance, self._since_s = float(_BURST_LINES), time.monotonic()
        self._left_out = 0

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return 1

    def write(self, data: bytes) -> int:  # type: ignore[override]
        with self._lock:
            *lines, rest = (self._unfinished + bytes(data)).replace(b"\r", b"\n").split(b"\n")
            self._unfinished = rest[:_LONGEST_LINE]
            for line in filter(bytes.strip, lines):
                self._pass_on(line[:_LONGEST_LINE].decode(errors="replace"))
        return len(data)

    def _pass_on(self, line: str) -> None:
        now_s = time.monotonic()
        self._allowance = min(self._allowance + (now_s - self._since_s) * _LINES_A_SECOND, _BURST_LINES)
        self._since_s = now_s
        if self._allowance < 1:
            self._left_out += 1
            return
        self._say(line + (f" ({self._left_out} lines before it are left out)" if self._left_out else ""))
        self._allowance, self._left_out = self._allowance - 1, 0
