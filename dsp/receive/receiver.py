"""The streaming receiver."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Self

import numpy as np

from dsp.arrays import ComplexArray
from dsp.detect.advice import check_detector
from dsp.estimate.tracker.track import recycle
from dsp.frame.layout import FrameFormat
from dsp.frame.payload import code_of
from dsp.paths import Paths
from dsp.receive.decoder import Job, Outcome, decode
from dsp.receive.helpers import Batch, Helpers, Threads
from dsp.receive.results import LostFrame
from dsp.registry import plugins
from dsp.settings import ReceiverSettings, frames_in_hand
from dsp.sync.acquisition import Acquisition
from dsp.sync.buffer import SampleBuffer
from dsp.sync.configurations import Configurations
from dsp.sync.head import Found

_BATCH_SAMPLES = 1 << 16
"""A batch ends once its frames are this long together, so that long frames do not add up in memory."""
_KEEPING_UP = 0.1
"""A backlog under this is the usual jitter."""
_SKIPPING = 0.4, 0.9
"""Across these backlogs the share of frames skipped rises from none to all."""
_MOST_SKIPPED = 0.99
"""Some frames are detected however far RX is behind, or there would be no figure at all."""


@dataclass
class _Pending:
    """A batch of so many `frames` that is yet to be returned. None starts before `cursor`, and `skipped` stands for
    them if they are given up."""

    cursor: int
    frames: int
    result: Batch | list[Outcome]
    skipped: list[Outcome] | None = None

    def give_up(self) -> None:
        if self.skipped and not isinstance(self.result, list) and self.result.cancel():
            self.result = self.skipped


def _as_skipped(frame: Found) -> LostFrame:
    return LostFrame(frame.head.number, frame.head.config, frame.head.index(0), "skipped")


class Receiver:
    """Finds frames in a stream of samples, estimates their paths and detects them.

    Results come in the order sent. They do not depend on the signal's level, on how the stream is cut into chunks, or
    on `workers`, the number of threads that detect frames. `true_paths(number, config)` is called only for frames whose
    settings say `injected`. With `keep_blocks`, frames come with their blocks and channel. `helpers`
    take the place of all the threads but the caller's.

    With `may_skip`, which suits a stream that cannot wait, `push` never waits for a detector. A frame that no worker
    has begun by the time that `frames_in_hand` more are found is given up as skipped.

    A live source sets `backlog` to how full its own queue is, from 0 to 1. While that is nearly empty the caller's
    thread does all the work, which is cheapest. As it fills, a growing share of the frames is skipped, evenly.

    >>> from dsp.frame.build import build_frame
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
        may_skip: bool = False,
        keep_blocks: bool = False,
        helpers: Helpers | None = None,
    ) -> None:
        if workers < 1:
            raise ValueError(f"workers must be at least 1, not {workers}")
        self._true_paths, self._may_skip, self._keep_blocks = true_paths, may_skip, keep_blocks
        self._configurations = Configurations(config, format, self._checked(format, settings or ReceiverSettings()))
        threads = workers if may_skip else workers - 1
        self._helpers = helpers or (Threads(threads, keep_blocks=keep_blocks, takes_all=may_skip) if threads else None)
        self._most_pending = math.inf if may_skip else frames_in_hand(workers)
        self._pending: deque[_Pending] = deque()
        self._recent: deque[_Pending] = deque(maxlen=frames_in_hand(workers))
        self._done: list[Outcome] = []
        # Users' code meets the frames one by one, as a debugger and a traceback would have it.
        self._batch_frames, self._batch_frames_alone = (
            1 if may_skip or plugins() else max(frames_in_hand(count) // (2 * count), 1) for count in (workers, 1)
        )
        self._batch: list[Job] = []
        self._batch_cursor = self._batch_samples = 0
        self.backlog: float | None = None
        self._skips_owed = 0.0
        self._acquisition = Acquisition(self._configurations, self._take, self._skips_due)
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
        return self._pending[0].cursor if self._pending else self._acquisition.cursor

    @property
    def busy(self) -> bool:
        """Whether frames have been found and are yet to be returned."""
        return bool(self._pending)

    def configure(self, config: int, format: FrameFormat, settings: ReceiverSettings) -> None:
        """Announce a configuration, before the first frame that uses it. Only `oversample` must stay the same."""
        self._configurations.add(config, format, self._checked(format, settings))

    def feed(self, samples: ComplexArray) -> None:
        """`push` for samples that others follow at once. Their frames come with a later call."""
        samples = np.asarray(samples)
        if samples.ndim != 1:
            raise ValueError(f"samples must be one-dimensional, not of shape {samples.shape}")
        self._stream.append(samples)
        next(self._progress)

    def push(self, samples: ComplexArray) -> list[Outcome]:
        """Take the next samples. A frame is returned once about 200 symbols past its end have arrived."""
        self.feed(samples)
        self._start_batch()
        return self._collect(self._most_pending)

    def skip(self, count: int) -> list[Outcome]:
        """Note that `count` samples were dropped here, or an unknown number if it is 0. A frame in progress is lost."""
        self._end_stream(count)
        return self._collect(math.inf if self._may_skip else 0)

    def flush(self) -> list[Outcome]:
        """Return all that remains at the end of a stream or a burst."""
        self._end_stream(0)
        return self._collect(0)

    def skip_waiting(self) -> None:
        """With `may_skip`, give up every frame that no worker has begun."""
        for pending in self._recent:
            pending.give_up()

    def close(self) -> None:
        if self._helpers:
            self._helpers.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _checked(self, format: FrameFormat, settings: ReceiverSettings) -> ReceiverSettings:
        check_detector(format.waveform, settings.detector)
        format.waveform.check()
        if format.codewords:
            code_of(format)  # tries a user's code out
        if settings.scale_search and format.oversample == 1:
            raise ValueError("a signal that fills its band cannot be resampled: a scale search needs oversample 2")
        if settings.injected and self._true_paths is None:
            raise ValueError("injected paths need a source: pass true_paths to the Receiver")
        return settings

    def _open(self, index: int) -> None:
        self._stream = SampleBuffer(index)
        self._progress = self._acquisition.run(self._stream)
        next(self._progress)

    def _end_stream(self, gap: int) -> None:
        self._stream.closed = True
        next(self._progress, None)
        self._start_batch()
        self._open(self._stream.end + gap)

    def _take(self, frame: Found | LostFrame) -> None:
        if not self._batch:
            self._batch_cursor, self._batch_samples = self._acquisition.cursor, 0
        if isinstance(frame, LostFrame):
            self._batch.append(frame)
            if frame.reason == "skipped":
                self._skips_owed = max(self._skips_owed + self._skipped_share() - 1, 0.0)
        elif self._skips_due():
            recycle(frame.head.track)
            self._take(_as_skipped(frame))
        else:
            self._skips_owed += self._skipped_share()
            source = self._true_paths if frame.settings.injected else None
            self._batch.append((frame, source(frame.head.number, frame.head.config) if source else None))
            self._batch_samples += frame.format.samples
        most = self._batch_frames_alone if self._is_keeping_up() else self._batch_frames
        if len(self._batch) >= most or self._batch_samples >= _BATCH_SAMPLES:
            self._start_batch()

    def _start_batch(self) -> None:
        jobs, self._batch = self._batch, []
        if not jobs:
            return
        taken = (
            self._helpers.offer(jobs) if self._helpers and self._batch_samples and not self._is_keeping_up() else None
        )
        pending = _Pending(self._batch_cursor, len(jobs), taken or decode(jobs, self._keep_blocks))
        self._pending.append(pending)
        if self._may_skip and taken:
            pending.skipped = [_as_skipped(job[0]) if isinstance(job, tuple) else job for job in jobs]
            if len(self._recent) == self._recent.maxlen:
                self._recent[0].give_up()
            self._recent.append(pending)
        self._gather(self._most_pending)

    def _is_keeping_up(self) -> bool:
        return not self._may_skip and self.backlog is not None and self.backlog < _KEEPING_UP

    def _skipped_share(self) -> float:
        low, high = _SKIPPING
        return min(max(((self.backlog or 0.0) - low) / (high - low), 0.0), _MOST_SKIPPED)

    def _skips_due(self) -> int:
        """How many frames in a row, from the next one on."""
        return int(self._skips_owed / (1 - share)) if (share := self._skipped_share()) else 0

    def _gather(self, most_pending: float) -> None:
        while self._pending:
            result = self._pending[0].result
            if not isinstance(result, list):
                if not result.done() and sum(each.frames for each in self._pending) <= most_pending:
                    return
                result = result.result()
            self._pending.popleft()
            self._done += result

    def _collect(self, most_pending: float) -> list[Outcome]:
        self._gather(most_pending)
        done, self._done = self._done, []
        return done


def warm_up() -> None:
    """Compile every kernel of the receiver, or load it from the cache."""
    import_module("dsp.receive.warm_up").warm_up()  # which itself runs a receiver
