"""The receiver's side of its helper processes."""

import os
import select
import subprocess
from collections import deque
from collections.abc import Collection
from contextlib import suppress

from dsp.kernels.cache import is_cached
from dsp.receive.decoder import Job, Outcome, decode, release, samples_in
from dsp.receive.helpers import QUEUED, Batch, Threads
from dsp.registry import plugins
from testbed.helpers.slots import SLOT_BYTES, Slot, shared_file
from testbed.interpreter import run_module

WORTH_STARTING = 1 << 23
"""Samples. A process takes about as long to start as so many take to decode."""
_MOST_SAMPLES = SLOT_BYTES // 64
"""In a batch, whose outcomes must fit in a slot too. Longer frames spend little time in Python, and suit threads."""
_PATIENCE_S = 10.0
"""A helper that is silent for this long is taken to be frozen."""


class _Batch:
    """If its helper fails, it is decoded here. A fault in the decoding then shows as it would with one worker."""

    def __init__(self, jobs: list[Job], helper: "_Helper", slot: Slot) -> None:
        self.jobs, self._helper, self.slot = jobs, helper, slot
        self.outcomes: list[Outcome] | None = None

    def done(self) -> bool:
        if self.outcomes is None:
            self._helper.listen(0)
        return self.outcomes is not None or self._helper.has_ended

    def result(self) -> list[Outcome]:
        while self.outcomes is None and not self._helper.has_ended:
            self._helper.wait()
        return decode(self.jobs) if self.outcomes is None else self.outcomes

    def cancel(self) -> bool:
        return False


class _Helper:
    def __init__(self, kernel_sets: Collection[str]) -> None:
        with shared_file() as file:
            self._free = [Slot(file.fileno(), index) for index in range(QUEUED)]
            self._process = run_module(
                "testbed.helpers.main",
                str(file.fileno()),
                *kernel_sets,
                pass_fds=[file.fileno()],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                bufsize=0,
            )
        assert self._process.stdin and self._process.stdout
        self._orders, self._answers, self._poll = self._process.stdin, self._process.stdout, select.poll()
        self._poll.register(self._answers, select.POLLIN)
        self.held: deque[_Batch] = deque()
        self.is_ready = self.has_ended = False
        self.cpu_s, self.fault = 0.0, ""

    def take(self, jobs: list[Job]) -> _Batch | None:
        if not self._free:
            return None
        try:
            self._free[-1].write(jobs)
            self._orders.write(bytes([self._free[-1].index]))
        except (OSError, ValueError):
            return None
        self.held.append(_Batch(jobs, self, self._free.pop()))
        return self.held[-1]

    def listen(self, timeout_s: float) -> bool:
        """Take in what it has done. Returns whether there was any news."""
        if self.has_ended or not self._poll.poll(timeout_s * 1000):
            return False
        answers = self._answers.read(QUEUED)
        if not answers:
            self.end()
            self.fault = f"ended with status {self._process.returncode}"
        elif not self.is_ready:
            self.is_ready = True
        else:
            for _ in answers:
                batch = self.held.popleft()
                batch.outcomes, self.cpu_s = batch.slot.read()
                self._free.append(batch.slot)
                release(batch.jobs)
        return True

    def wait(self) -> None:
        if not self.has_ended and not self.listen(_PATIENCE_S):
            self.end()
            self.fault = f"was silent for {_PATIENCE_S:g} s, and was stopped"

    def end(self) -> None:
        self.is_ready, self.has_ended = False, True
        with self._process:
            self._process.kill()


class Processes:
    """So many helpers for a `Receiver` that keeps no blocks. They begin as threads, and become processes at `start`, or
    once they have been offered enough work to repay that. Either way the outcomes are the same."""

    def __init__(self, count: int, kernel_sets: Collection[str]) -> None:
        self._count, self._kernel_sets, self._threads = count, kernel_sets, Threads(count)
        self._helpers: list[_Helper] | None = None
        self._offered = 0

    @property
    def cpu_s(self) -> float:
        """What the processes have used since they were ready."""
        return sum(helper.cpu_s for helper in self._helpers or ())

    @property
    def warnings(self) -> list[str]:
        faults = [helper.fault for helper in self._helpers or () if helper.fault]
        return [
            f"a worker process of the receiver {fault}: no frame is lost by that, but RX is slower" for fault in faults
        ]

    def start(self) -> None:
        if self._helpers is not None:
            return
        self._helpers = []
        if os.name == "posix" and is_cached(self._kernel_sets) and not plugins():
            with suppress(OSError):  # with no room for them, the threads go on
                for _ in range(self._count):
                    self._helpers.append(_Helper(self._kernel_sets))

    def wait_until_ready(self) -> None:
        for helper in self._helpers or ():
            if not helper.is_ready:
                helper.wait()

    def offer(self, jobs: list[Job]) -> Batch | None:
        if (samples := samples_in(jobs)) > _MOST_SAMPLES:
            return self._threads.offer(jobs)
        self._offered += samples
        if self._offered >= WORTH_STARTING:
            self.start()
        for helper in self._helpers or ():
            helper.listen(0)
        ready = [helper for helper in self._helpers or () if helper.is_ready]
        return min(ready, key=lambda helper: len(helper.held)).take(jobs) if ready else self._threads.offer(jobs)

    def stop(self) -> None:
        """End the processes, without waiting for anything."""
        for helper in self._helpers or ():
            helper.end()

    def close(self) -> None:
        self.stop()
        self._threads.close()
