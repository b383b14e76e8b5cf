"""The first run's compiling, shared among the cores. Run as a module, this is one of the processes that do it."""

import gc
import os
import queue
import subprocess
import sys
import threading
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

from dsp.kernels.cache import can_cache, is_cached
from dsp.receive.kernel_sets import KERNEL_SETS, PARTS
from testbed.cores import usable_cores
from testbed.interpreter import run_module

_MOST_PROCESSES = 4
"""More would each compile for themselves what the parts share, and end no sooner."""
_OBJECTS_A_COLLECTION = 100_000
"""At Python's 700, collecting garbage takes an eighth of the time."""
_COMPILED, _DONE = b".", b"\n"


def compile_kernels(
    progress: Callable[[float], None] = lambda share: None, kernel_sets: Collection[str] = KERNEL_SETS
) -> None:
    """Put in the cache those of these sets that it lacks, and tell `progress`, on this thread, what share is done.

    Whatever fails here is left to `warm_up`, which meets the same fault and reports it.
    """
    sizes = {part: size for part, (own, size) in PARTS.items() if own in kernel_sets and not is_cached([own])}
    if not sizes or not can_cache():
        return
    parts, news = iter(sizes), queue.SimpleQueue[tuple[str, int] | None]()
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    processes = [
        run_module(__name__, bufsize=0, **pipes) for _ in range(min(usable_cores(), _MOST_PROCESSES, len(sizes)))
    ]

    def keep_busy(process: subprocess.Popen) -> None:
        assert process.stdin and process.stdout
        with suppress(OSError, ValueError):
            for part in parts:
                process.stdin.write(f"{part}\n".encode())
                while (report := process.stdout.read(1)) == _COMPILED:
                    news.put((part, 1))
                news.put((part, sizes[part]))
                if report != _DONE:
                    break
        news.put(None)

    try:
        for process in processes:
            threading.Thread(target=keep_busy, args=(process,), daemon=True).start()
        compiled = Counter[str]()
        for _ in processes:
            for part, count in iter(news.get, None):
                compiled[part] = min(compiled[part] + count, sizes[part])
                progress(compiled.total() / sum(sizes.values()))
    finally:
        for process in processes:
            with process:
                process.kill()


def _serve() -> None:
    """Do the parts that standard input names. Once the parent has gone, the next report ends this process too."""
    from numba.core import event

    from dsp.receive.warm_up import WORK

    class Reporter(event.Listener):
        def on_start(self, _: Any) -> None:
            pass

        def on_end(self, _: Any) -> None:
            os.write(sys.stdout.fileno(), _COMPILED)

    gc.set_threshold(_OBJECTS_A_COLLECTION)
    event.register("numba:compile", Reporter())
    for line in sys.stdin:
        WORK[line.strip()]()
        os.write(sys.stdout.fileno(), _DONE)


if __name__ == "__main__":
    _serve()
