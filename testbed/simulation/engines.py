"""Where jobs run: on this machine's cores, or on a Dask cluster.

A job carries its own seed and results come back in order, so the outcome cannot depend on who ran what.
"""

import io
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing
from dataclasses import fields
from importlib import metadata
from itertools import islice
from typing import Any, Protocol, TypeVar

import cloudpickle

from dsp.coding.settings import Coding
from dsp.waveforms import Waveform
from testbed import plugins
from testbed.cores import usable_cores
from testbed.errors import InputError, LinkError
from testbed.runlog.summary import version_of
from testbed.scenario import Scenario

Result = TypeVar("Result")
Job = Callable[[], Result]

_PACKAGE = "gocdm-testbed"
_IN_FLIGHT_PER_THREAD = 3
"""Enough to keep every thread busy, and all that is ever in memory."""
_JOBS_PER_TASK = 4
"""A Dask task costs the scheduler milliseconds, so each takes several jobs."""
_POLL_S = 1.0
"""How often a wait for a result looks whether any workers are left."""


class Engine(Protocol):
    def run(self, jobs: Iterable[Job[Result]], scenario: Scenario | None = None) -> Iterator[Result]:
        """The jobs' results, in the jobs' order. The jobs may use the plug-ins that `scenario` names."""

    def close(self) -> None: ...


class LocalEngine:
    """Threads, since the detectors, the FFTs and NumPy's loops all run without the interpreter's lock."""

    def __init__(self, workers: int | None = None) -> None:
        self._workers = workers or usable_cores()
        self._pool = ThreadPoolExecutor(self._workers)

    def run(self, jobs: Iterable[Job[Result]], scenario: Scenario | None = None) -> Iterator[Result]:
        jobs = iter(jobs)
        # The first job may compile kernels, which Ctrl-C can stop only in this thread. A debugger too needs it.
        for job in jobs if self._workers == 1 else islice(jobs, 1):
            yield job()
        running = deque(map(self._pool.submit, islice(jobs, self._workers * _IN_FLIGHT_PER_THREAD)))
        while running:
            result = running.popleft().result()
            running.extend(map(self._pool.submit, islice(jobs, 1)))
            yield result

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


class _JobPickler(cloudpickle.Pickler):
    """A worker outlives a run, and the user may edit a plug-in between two. So settings are made anew there, which
    ties them to the plug-in that the worker has now and not to what it has cached."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Waveform | Coding):
            return type(value), tuple(getattr(value, field.name) for field in fields(value) if field.init)
        return super().reducer_override(value)


def _pickled(jobs: list[Job[Result]]) -> bytes:
    with io.BytesIO() as file:
        _JobPickler(file).dump(jobs)
        return file.getvalue()


def _run_all(packed_plugins: bytes, pickled_jobs: bytes) -> list[Any]:
    """The jobs come as bytes, since their settings can be made only once the plug-ins are registered."""
    plugins.unpack(packed_plugins)
    return [job() for job in pickle.loads(pickled_jobs)]


class ClusterEngine:
    """A Dask scheduler's workers. Dask runs a lost worker's tasks again elsewhere, and workers may join at any time."""

    def __init__(self, address: str, connect_s: float = 10.0, patience_s: float = 60.0) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("--scheduler needs Dask: pip install 'gocdm-testbed[cluster]'") from None
        self._address, self._patience_s = address, patience_s
        try:
            distributed.comm.get_address_host_port(address)
            self._client = distributed.Client(address, timeout=connect_s, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise InputError(f"--scheduler {address!r} is not an address like tcp://HOST:8786: {error}") from None
        except OSError:
            raise LinkError(f"no Dask scheduler answers at {address}: start one with `dask scheduler`") from None
        self._threads = 1
        self._checked: set[str] = set()

    def run(self, jobs: Iterable[Job[Result]], scenario: Scenario | None = None) -> Iterator[Result]:
        from distributed import KilledWorker

        jobs, packed = iter(jobs), plugins.pack(scenario)
        running: deque[Any] = deque()
        try:
            while True:
                self._count_workers()
                while len(running) < max(self._threads, 1) * _IN_FLIGHT_PER_THREAD:
                    if not (bundle := list(islice(jobs, _JOBS_PER_TASK))):
                        break
                    running.append(self._client.submit(_run_all, packed, _pickled(bundle), pure=False))
                if not running:
                    return
                for _ in range(min(len(running), max(self._threads, 1))):
                    yield from self._wait(running.popleft())
        except KilledWorker:
            raise LinkError(f"workers of {self._address} keep dying on the same task: see their logs") from None
        except (OSError, CancelledError) as error:
            raise LinkError(f"lost the Dask scheduler at {self._address}: {error}") from None

    def close(self) -> None:
        self._client.close()

    def _wait(self, future: Any) -> Any:
        had_workers_s = time.monotonic()
        while True:
            try:
                return future.result(timeout=_POLL_S)
            except TimeoutError:
                self._count_workers()
            if self._threads:
                had_workers_s = time.monotonic()
            elif time.monotonic() - had_workers_s > self._patience_s:
                raise LinkError(
                    f"the Dask scheduler at {self._address} has had no workers for {self._patience_s:g} s: "
                    f"start some with `dask worker {self._address}`"
                )

    def _count_workers(self) -> None:
        """Also refuses a new worker with other code than ours, whose numbers would be mixed in unnoticed."""
        if self._client.status != "running":
            raise ConnectionError("the connection closed")
        threads = self._client.nthreads()
        self._threads = sum(threads.values())
        if new_workers := sorted(set(threads) - self._checked):
            found = self._client.run(metadata.version, _PACKAGE, workers=new_workers, on_error="return")
            ours = version_of(_PACKAGE)
            for worker, version in found.items():
                if isinstance(version, OSError):  # it has just left
                    continue
                if version != ours:
                    theirs = f"version {version}" if isinstance(version, str) else "no copy"
                    raise LinkError(f"the Dask worker at {worker} has {theirs} of {_PACKAGE}: install {ours} there")
                self._checked.add(worker)


def open_engine(scheduler: str | None = None, workers: int | None = None) -> closing[Engine]:
    """The cluster at `scheduler`, or else `workers` local threads: by default, one for each core."""
    if scheduler is None:
        return closing(LocalEngine(workers))
    if workers is not None:
        raise InputError("--workers counts this machine's threads, and --scheduler uses the cluster's: give only one")
    return closing(ClusterEngine(scheduler))
