"""The streaming receiver."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

import numpy as np

from dsp.arrays import ComplexArray
from dsp.estimate import leakage
from dsp.frame.build import build_frame
from dsp.frame.layout import FrameFormat
from dsp.kernels.cache import mark_cached
from dsp.paths import Paths
from dsp.receive.decoder import decode
from dsp.receive.results import LostFrame, ReceivedFrame
from dsp.receive.scoring import score
from dsp.settings import FRAMES_IN_HAND, DetectorSettings, ReceiverSettings
from dsp.sync.acquisition import Acquisition, Found
from dsp.sync.buffer import SampleBuffer
from dsp.sync.configurations import Configurations

Outcome = ReceivedFrame | LostFrame
_QUEUED = 5


class Receiver:
    """Finds frames in a stream of samples, estimates their paths and detects them.

    Results come in the order sent. They do not depend on the signal's level, on how the stream is cut into chunks, or
    on `workers`, the number of threads that detect frames. `true_paths(number, config)` is called only for frames whose
    settings say `injected`.

    >>> format = FrameFormat()
    >>> with Receiver(format) as receiver:
    ...     frames = receiver.push(build_frame(format, seed=1, number=7).samples) + receiver.flush()
    >>> [frame.number for frame in frames]
    [7]
    """

    def __init__(
        self,
        format: FrameFormat,
        settings: ReceiverSettings | None = None,
        *,
        config: int = 0,
        workers: int = 1,
        true_paths: Callable[[int, int], Paths] | None = None,
    ) -> None:
        if workers < 1:
            raise ValueError(f"workers must be at least 1, not {workers}")
        self._true_paths, self._workers = true_paths, workers
        self._configurations = Configurations(config, format, self._checked(settings or ReceiverSettings()))
        self._pool = ThreadPoolExecutor(workers - 1, "receiver") if workers > 1 else None
        self._pending: deque[tuple[int, Future[Outcome] | Outcome]] = deque()
        self._done: list[Outcome] = []
        self._acquisition = Acquisition(self._configurations, self._take)
        self._open(0)

    @property
    def locked(self) -> bool:
        """Whether frames are following one another where they are expected."""
        return self._acquisition.locked

    @property
    def locks_lost(self) -> int:
        """How many times a frame has not been followed by another, or has not been whole."""
        return self._acquisition.locks_lost

    @property
    def settled(self) -> int:
        """Every frame that starts before this stream index has been returned, or never will be."""
        return self._pending[0][0] if self._pending else self._acquisition.cursor

    def configure(self, config: int, format: FrameFormat, settings: ReceiverSettings) -> None:
        """Announce a configuration, before the first frame that uses it. Only `oversample` must stay the same."""
        self._configurations.add(config, format, self._checked(settings))

    def push(self, samples: ComplexArray) -> list[Outcome]:
        """Take the next samples. A frame is returned once about 200 symbols past its end have arrived."""
        samples = np.asarray(samples)
        if samples.ndim != 1:
            raise ValueError(f"samples must be one-dimensional, not of shape {samples.shape}")
        self._stream.append(samples)
        next(self._progress)
        return self._collect(FRAMES_IN_HAND * self._workers)

    def skip(self, count: int) -> list[Outcome]:
        """Note that `count` samples were dropped here, or an unknown number if it is 0. A frame in progress is lost."""
        self._stream.closed = True
        next(self._progress, None)
        self._open(self._stream.end + count)
        return self._collect(0)

    def flush(self) -> list[Outcome]:
        """Return all that remains at the end of a stream or a burst."""
        return self.skip(0)

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _checked(self, settings: ReceiverSettings) -> ReceiverSettings:
        if settings.injected and self._true_paths is None:
            raise ValueError("injected paths need a source: pass true_paths to the Receiver")
        return settings

    def _open(self, index: int) -> None:
        self._stream = SampleBuffer(index)
        self._progress = self._acquisition.run(self._stream)
        next(self._progress)

    def _take(self, frame: Found | LostFrame) -> None:
        cursor = self._acquisition.cursor
        if isinstance(frame, LostFrame):
            self._pending.append((cursor, frame))
            return
        head, source = frame.head, self._true_paths if frame.settings.injected else None
        job = frame, source(head.number, head.config) if source else None
        # The caller's thread is one of the workers: it takes a frame itself whenever the others have enough waiting.
        waiting = sum(isinstance(result, Future) and not result.done() for _, result in self._pending)
        pool = self._pool if waiting < _QUEUED * (self._workers - 1) else None
        self._pending.append((cursor, pool.submit(decode, *job) if pool else decode(*job)))
        self._gather(FRAMES_IN_HAND * self._workers)

    def _gather(self, most_pending: int) -> None:
        while self._pending:
            result = self._pending[0][1]
            if isinstance(result, Future):
                if not result.done() and len(self._pending) <= most_pending:
                    return
                result = result.result()
            self._pending.popleft()
            self._done.append(result)

    def _collect(self, most_pending: int) -> list[Outcome]:
        self._gather(most_pending)
        done, self._done = self._done, []
        return done


def warm_up() -> None:
    """Compile every kernel of the receiver, or load it from the cache, so that no live frame waits for that."""
    format, direct = FrameFormat(data_blocks=1, oversample=2), Paths(np.ones(1, complex), np.zeros(1), np.zeros(1))
    for injected in (True, False):
        settings = ReceiverSettings(DetectorSettings(shortcuts=False), injected)
        receiver = Receiver(format, settings, true_paths=lambda number, config: direct)
        for frame in receiver.push(build_frame(format, 0, 0).samples) + receiver.flush():
            if isinstance(frame, ReceivedFrame):
                score(frame, 0)
    leakage.warm_up()
    mark_cached()
