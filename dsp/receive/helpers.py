"""Who decodes frames beside the receiver's own thread."""

from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol

from dsp.receive.decoder import Job, Outcome, decode

QUEUED = 3
"""Batches that a helper may hold. With two, it runs dry while the receiver's thread decodes one itself."""


class Batch(Protocol):
    """Frames that a helper has taken."""

    def done(self) -> bool: ...

    def result(self) -> list[Outcome]:
        """Waits, if it is not done."""

    def cancel(self) -> bool:
        """Returns whether they were taken back in time."""


class Helpers(Protocol):
    def offer(self, jobs: list[Job]) -> Batch | None:
        """Returns None if the receiver's thread had better decode these itself."""

    def close(self) -> None: ...


class Threads:
    """With `takes_all`, batches queue up however many there are."""

    def __init__(self, count: int, *, keep_blocks: bool = False, takes_all: bool = False) -> None:
        self._pool, self._room = ThreadPoolExecutor(count, "receiver"), QUEUED * count
        self._keep_blocks, self._takes_all = keep_blocks, takes_all
        self._held: list[Future[list[Outcome]]] = []

    def offer(self, jobs: list[Job]) -> Batch | None:
        self._held = [batch for batch in self._held if not batch.done()]
        if len(self._held) >= self._room and not self._takes_all:
            return None
        self._held.append(self._pool.submit(decode, jobs, self._keep_blocks))
        return self._held[-1]

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
