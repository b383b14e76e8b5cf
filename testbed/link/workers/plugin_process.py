"""Running users' detectors, estimators and decoders beside RX: `python -m testbed.link.workers.plugin_process SCRATCH`.

In real time RX must keep taking samples, and a plug-in on one of its threads could hold the interpreter for seconds.
So each of the receiver's threads hands its calls to a process of its own, through a pair of pipes.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from dsp.plugins.errors import PluginError
from dsp.plugins.options import Option
from dsp.registry import REGISTRIES, Entry, plugins
from testbed.link import handover
from testbed.link.processes import HEARTBEAT_S
from testbed.link.workers.plugin_host import refuse_debugger
from testbed.plugins.identity import record_of, remember

_MOVED_ROLES = ("detect", "estimate", "decode")
"""The others are transforms, which are called too often for a round trip each, and on the thread that takes samples."""


class PluginProcesses:
    """From now on, this process's plug-ins run in others. `count` are started at once, and more when needed."""

    def __init__(self, scratch: Path, count: int) -> None:
        self._scratch = scratch
        self._all = [_Process(scratch) for _ in range(count)]
        self._spare = deque(self._all)
        self._of_thread = threading.local()
        for entry in plugins():
            if any(role in _MOVED_ROLES for role in entry.roles):
                record = record_of(entry)
                remember(REGISTRIES[entry.kind].add(_MovedEntry(**vars(entry), processes=self)), record)

    def wait_until_ready(self) -> None:
        for process in self._all:
            process.wait_until_ready()

    def for_this_thread(self) -> "_Process":
        if not hasattr(self._of_thread, "process"):
            try:
                self._of_thread.process = self._spare.popleft()
            except IndexError:
                self._of_thread.process = _Process(self._scratch)
                self._all.append(self._of_thread.process)
        return self._of_thread.process

    def close(self) -> None:
        for process in self._all:
            process.kill()


@dataclass(frozen=True, eq=False, kw_only=True)
class _MovedEntry(Entry):
    processes: PluginProcesses

    def call(self, role: str, options: Mapping[str, Option], *arguments: Any) -> Any:
        if role not in _MOVED_ROLES:
            return super().call(role, options, *arguments)
        return self.processes.for_this_thread().call(self, role, dict(options), arguments)


class _Process:
    def __init__(self, scratch: Path) -> None:
        pipe = subprocess.PIPE
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, scratch], stdin=pipe, stdout=pipe, stderr=pipe
        )
        self._is_ready = False
        threading.Thread(target=self._pass_on_prints, daemon=True).start()

    def wait_until_ready(self) -> None:
        assert self._child.stdout
        if not self._is_ready:
            self._child.stdout.read(1)
            self._is_ready = True

    def call(self, entry: Entry, role: str, options: dict[str, Option], arguments: tuple[Any, ...]) -> Any:
        assert self._child.stdin and self._child.stdout
        self.wait_until_ready()
        try:
            _send(self._child.stdin, (entry.kind, entry.name, role, options, arguments))
            result = pickle.load(self._child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise PluginError(f"{entry} ended its process, with status {self._child.wait()}") from None
        if isinstance(result, PluginError):
            raise result
        return result

    def kill(self) -> None:
        self._child.kill()
        self._child.wait()

    def _pass_on_prints(self) -> None:
        for line in self._child.stderr or ():
            sys.stdout.write(line.decode(errors="replace"))


def _send(pipe: IO[bytes], value: object) -> None:
    pipe.write(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def _end_with_parent(parent: int) -> None:
    """A closed pipe is noticed only between calls, and a plug-in may never return."""
    while os.getppid() == parent:
        time.sleep(HEARTBEAT_S)
    os._exit(0)


def _serve(scratch: Path) -> None:
    threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()
    calls, results = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with Path(os.devnull).open("r+") as nothing:
        os.dup2(nothing.fileno(), 0)
        os.dup2(2, 1)
        sys.stdout = sys.stderr
        with contextlib.redirect_stderr(nothing):  # the user has seen what importing them prints
            handover.load_plugins(scratch)
    refuse_debugger()
    import_module("dsp.detect.channel")  # the first call would wait for it, and for Numba
    results.write(b"\n")
    results.flush()
    while calls.peek(1):
        kind, name, role, options, arguments = pickle.load(calls)
        entry = REGISTRIES[kind][name]
        try:
            _send(results, entry.call(role, options, *arguments))
        except PluginError as error:
            _send(results, error)
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            _send(results, PluginError(f"{entry} returned something other than arrays ({error})"))


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
    os._exit(0)
