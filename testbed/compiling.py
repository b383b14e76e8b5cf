"""The first run's compiling, shared among the cores. Run as a module, this is one of the processes that do it."""

import gc
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from dsp.kernels.cache import can_cache, count_functions, is_cached
from testbed.cores import usable_cores

_PARTS = 6
"""As many as `dsp.receive.warm_up.PARTS`, which cannot be asked without loading Numba."""
_MOST_PROCESSES = 3
"""The first part takes as long as two others, so more would not end sooner."""
_COMPILATIONS = 1.5
"""For each function, as measured: several processes may need it, or for several types."""
_OBJECTS_A_COLLECTION = 100_000
"""At Python's 700, collecting garbage takes an eighth of the time."""
_COMPILED, _DONE = b".", b"\n"


def compile_kernels(progress: Callable[[float], None] = lambda share: None) -> None:
    """Fill the cache if it is empty, and tell `progress`, on this thread, what share is done.

    Whatever fails here is left to `warm_up`, which meets the same fault and reports it.
    """
    if is_cached() or not can_cache():
        return
    parts, news = iter(range(_PARTS)), queue.SimpleQueue[bytes]()
    command = [sys.executable, "-P", "-m", __name__]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    processes = [
        subprocess.Popen(command, bufsize=0, env=environment, **pipes)
        for _ in range(min(usable_cores(), _MOST_PROCESSES))
    ]

    def keep_busy(process: subprocess.Popen) -> None:
        assert process.stdin and process.stdout
        with suppress(OSError, ValueError):
            for part in parts:
                process.stdin.write(b"%d\n" % part)
                while (report := process.stdout.read(1)) == _COMPILED:
                    news.put(_COMPILED)
                if report != _DONE:
                    break
        news.put(_DONE)

    try:
        for process in processes:
            threading.Thread(target=keep_busy, args=(process,), daemon=True).start()
        busy, compiled, total = len(processes), 0, _COMPILATIONS * count_functions()
        while busy:
            is_done = news.get() == _DONE
            busy, compiled = busy - is_done, compiled + (not is_done)
            progress(min(compiled / total, 1.0))
    finally:
        for process in processes:
            with process:
                process.kill()


def _serve() -> None:
    """Do the parts that standard input names. Once the parent has gone, the next report ends this process too."""
    from numba.core import event

    from dsp.receive.warm_up import PARTS

    class Reporter(event.Listener):
        def on_start(self, _: Any) -> None:
            pass

        def on_end(self, _: Any) -> None:
            os.write(sys.stdout.fileno(), _COMPILED)

    gc.set_threshold(_OBJECTS_A_COLLECTION)
    event.register("numba:compile", Reporter())
    for line in sys.stdin:
        PARTS[int(line)]()
        os.write(sys.stdout.fileno(), _DONE)


if __name__ == "__main__":
    _serve()
