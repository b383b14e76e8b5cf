"""Finding frames in the stream, reading their headers, and checking that each is whole.

Every decision is made on a window at a fixed place in the stream, so the outcome does not depend on how the samples
were cut into chunks. The methods are generators, which yield whenever they must wait for more samples.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from dsp.arrays import ComplexArray
from dsp.estimate.tracker.track import recycle
from dsp.estimate.training import reach
from dsp.frame.header import Header
from dsp.frame.layout import FRAME_NUMBERS, POSTAMBLE, FrameFormat, Training
from dsp.receive.results import LostFrame
from dsp.settings import MOST_SCALE
from dsp.sync import motion, search
from dsp.sync.buffer import SampleBuffer
from dsp.sync.clock import LARGEST_OFFSET, ClockEstimate
from dsp.sync.configurations import Configurations
from dsp.sync.end import dense_end, sparse_end
from dsp.sync.head import Found, Head
from dsp.sync.header import find_header
from dsp.sync.sampler import SyncState, calibrate
from dsp.sync.scale_search import find_scale
from dsp.sync.start import LEAST_HEIGHT, read_start
from dsp.sync.warp import Warp

Result = TypeVar("Result")
Waiting = Generator[None, None, Result]

_CARRIERS = (0.0, -0.15, 0.15)
"""Where a cold start looks for the carrier, in cycles a symbol. Each look covers about 0.08 either side."""
_LONGEST_LEAP, _LEAP_SYMBOLS = 16, 1 << 18
"""Over more symbols, clocks could drift past the reach of the pilot's scan."""
_SLACK = 48
"""Symbols read past what is needed, for the matched filter and for whole vectors."""


def _lead(training: Training) -> int:
    """Samples before a frame's supposed start that may be read."""
    return (4 * reach(training) + _SLACK) * training.oversample


def _is_alike(one: Training, other: Training) -> bool:
    """Whether two frames are the same up to the end of their first header."""
    return (one.pilot, one.header, one.cp) == (other.pilot, other.header, other.cp)


class Acquisition:
    """Calls `emit` for each frame in order. No frame that is yet to be emitted starts before `cursor`.

    `skips_due` tells how many of the next frames would not be decoded anyway.
    """

    def __init__(
        self, configurations: Configurations, emit: Callable[[Found | LostFrame], None], skips_due: Callable[[], int]
    ) -> None:
        self.locked = False
        self.cursor = self.locks_lost = 0
        self._configurations, self._emit, self._skips_due = configurations, emit, skips_due
        self._oversample = configurations.oversample
        self._clock = ClockEstimate()
        self._last_header: Header | None = None
        self._stream = SampleBuffer(0)

    def run(self, stream: SampleBuffer) -> Waiting[None]:
        """Work through one unbroken stretch of samples. Ends when the stream is closed and used up."""
        self._stream, self.cursor = stream, stream.begin
        searched = stream.begin - search.MARGIN * self._oversample
        while head := (yield from self._search(searched)):
            self.locked = True
            while head:
                head, searched = yield from self._follow(head)
            self.locked, self.locks_lost = False, self.locks_lost + 1

    def _read(self, begin: int, end: int) -> Waiting[ComplexArray]:
        self._stream.awaited = end
        while self._stream.end < end and not self._stream.closed:
            yield
        return self._stream.read(begin, end)

    def _pass(self, index: int) -> None:
        """No new frame will be sought before `index`."""
        self.cursor = max(self.cursor, index - 2 * self._configurations.longest_reach * self._oversample)
        self._release(index)

    def _release(self, index: int) -> None:
        self._stream.release(index - (5 * self._configurations.longest_reach + 2 * search.MARGIN) * self._oversample)

    def _search(self, position: int) -> Waiting[Head | None]:
        oversample, scale_search = self._oversample, self._configurations.scale_search
        while not (self._stream.closed and position >= self._stream.end):
            self._pass(position)
            begin = position - search.MARGIN * oversample
            window = yield from self._read(begin, begin + search.WINDOW * oversample)
            for offset in search.find_preambles(window, oversample, scale_search.reach if scale_search else 0.0):
                if head := (yield from self._read_head(position + int(offset))):
                    return head
            position += search.STARTS * oversample
        return None

    def _read_head(self, start: int, last: Head | None = None) -> Waiting[Head | None]:
        """Read the header of a frame that starts near `start`, perhaps right after the `last`, trying each frame shape
        that has been announced."""
        carriers, oversample = (last.sync.carrier,) if last else _CARRIERS, self._oversample
        for training in self._configurations.trainings():
            base, count = start - _lead(training), training.length * oversample + 2 * _lead(training)
            if self._configurations.scale_search:
                head = yield from self._read_moving_head(base, count, training, last)
            else:
                head = self._head_in((yield from self._read(base, base + count)), base, training, carriers)
            if head:
                self._last_header = head.header
                return head
        return None

    def _read_moving_head(self, base: int, count: int, training: Training, last: Head | None) -> Waiting[Head | None]:
        scale_search, oversample = self._configurations.scale_search, self._oversample
        assert scale_search is not None
        window = yield from self._read(base, base + math.ceil(count * (1 + 2 * MOST_SCALE)))
        start = SyncState(float(_lead(training)), float(oversample), 0.0, *calibrate(window, oversample, False))
        guesses = motion.scale_guesses(scale_search, training, _CARRIERS, last)
        found = find_scale(
            window, count, start, training, scale_search, guesses, LEAST_HEIGHT, self._configurations.shortcuts
        )
        if found is None:
            return None
        warp = Warp(found.scale, scale_search.carrier / oversample)
        head = self._head_in(warp.apply(window, count), base, training, (found.carrier,), warp)
        return motion.on_strongest_path(head, warp) if head and found.is_from_doppler else head

    def _head_in(
        self, raw: ComplexArray, base: int, training: Training, carriers: tuple[float, ...], warp: Warp | None = None
    ) -> Head | None:
        step = self._oversample * (1.0 if warp else 1 + self._clock.offset)
        start = read_start(raw, _lead(training), step, np.array(carriers), training, self._configurations.shortcuts)
        if start is None:
            return None
        header = find_header(start, training, self._last_header)
        if header is None:
            recycle(start.track)
            return None
        return Head(header, training, base, start.sync, start.track, warp)

    def _read_frame(self, head: Head, format: FrameFormat, drift: int) -> Waiting[tuple[Head, ComplexArray]]:
        """The frame's samples, resampled if the head was, and the head that fits them."""
        count = round(head.sync.start + (format.length + 2 * reach(head.training) + drift + _SLACK) * head.sync.step)
        if head.warp is None:
            return head, (yield from self._read(head.base, head.base + count))
        raw = head.warp.apply((yield from self._read(head.base, head.base + head.warp.span(count))), count)
        if warp := motion.accelerated(head, head.warp, format, raw):
            raw = warp.apply((yield from self._read(head.base, head.base + warp.span(count))), count)
            head = motion.retrained(head, warp, raw, self._configurations.shortcuts)
        return head, raw

    def _lose(self, head: Head, reason: str) -> None:
        self._emit(LostFrame(head.number, head.config, head.index(0), reason))
        recycle(head.track)

    def _follow(self, head: Head) -> Waiting[tuple[Head | None, int]]:
        """Emit a frame. Returns the next one if it follows directly, and otherwise where to search from."""
        training, after_header = head.training, head.index(head.training.length // 2)
        configuration = self._configurations.use(head.config)
        if configuration is None or not _is_alike(configuration[0].training, training):
            self._lose(head, "unknown configuration")
            return None, after_header
        format, settings = head.header.frame_format(configuration[0]), configuration[1]
        if format is None:
            self._lose(head, "other scenario")
            return None, after_header
        drift = motion.most_drift(head, head.warp, format) if head.warp else math.ceil(LARGEST_OFFSET * format.length)
        head, raw = yield from self._read_frame(head, format, drift)
        complete = self._stream.is_whole(head.index(0), head.index(format.postamble_start + POSTAMBLE // 2))
        check = dense_end if settings.is_dense else sparse_end
        in_place, slipped, head = check(head, format, raw, drift, self._clock) if complete else (False, False, head)
        end, following = head.index(format.length), None
        if in_place is None:
            # A fade can hide the postamble. The next frame, if it comes on time, shows that nothing was lost.
            following = yield from self._read_head(end, head)
            in_place = following is not None and following.number == (head.number + 1) % FRAME_NUMBERS
        if not in_place:
            self._lose(head, "cut")
            return None, after_header
        found = Found(head, format, settings, raw, slipped)
        del raw  # so that the frame alone holds its samples, and can let them go
        self._release(end - POSTAMBLE * self._oversample)
        self._emit(found)
        self._pass(end - POSTAMBLE * self._oversample)
        following = following or (yield from self._leap(head, format)) or (yield from self._read_head(end, head))
        return following, end - POSTAMBLE * self._oversample

    def _leap(self, head: Head, format: FrameFormat) -> Waiting[Head | None]:
        """Pass over the frames after this one that are to be skipped, unread, and return the next. Its header and its
        place must show that they were all there. Reading a frame's start takes a quarter of the frame's time."""
        count = min(self._skips_due(), _LONGEST_LEAP, _LEAP_SYMBOLS // format.length)
        if not count or head.warp:
            return None
        numbers = [(head.number + ahead) % FRAME_NUMBERS for ahead in range(1, count + 2)]
        start, self._last_header = head.index((count + 1) * format.length), replace(head.header, number=numbers[-2])
        following = yield from self._read_head(start, head)
        is_in_turn = following and (following.number, following.config) == (numbers[-1], head.config)
        if not (is_in_turn and self._stream.is_whole(head.index(format.length), start)):
            self._last_header = head.header
            if following:
                recycle(following.track)
            return None
        for ahead, number in enumerate(numbers[:-1], 1):
            self._emit(LostFrame(number, head.config, head.index(ahead * format.length), "skipped"))
        return following
