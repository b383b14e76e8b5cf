"""Finding frames in the stream, reading their headers, and checking that each is whole.

Every decision is made on a window at a fixed place in the stream, so the outcome does not depend on how the samples
were cut into chunks. The methods are generators, which yield whenever they must wait for more samples.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from dsp.arrays import ComplexArray
from dsp.frame.layout import FRAME_NUMBERS, POSTAMBLE, FrameFormat, Training
from dsp.frame.sequences import postamble
from dsp.kernels.functions import planes
from dsp.receive import search
from dsp.receive.blocks import detect_blocks
from dsp.receive.clock import LARGEST_OFFSET, ClockEstimate, retimed, with_step
from dsp.receive.configurations import Configurations
from dsp.receive.ending import check_end, end_timing
from dsp.receive.results import LostFrame
from dsp.receive.sampler import Tuner, calibrate
from dsp.receive.stream import Stream
from dsp.receive.track import Track
from dsp.receive.training import LOCATED, SOUGHT, locate, reach, train
from dsp.receive.viterbi import read_header
from dsp.receive.workspace import Workspace
from dsp.settings import ReceiverSettings

Result = TypeVar("Result")
Waiting = Generator[None, None, Result]

_CARRIERS = (0.0, -0.15, 0.15)
"""Where a cold start looks for the carrier, in cycles a symbol. Each look covers about 0.08 either side."""
_LEAST_HEIGHT = 13.0
_SLACK = 48
"""Symbols read past what is needed, for the matched filter and for whole vectors."""


@dataclass(frozen=True, eq=False)
class Head:
    """The start of a frame. `tuner` counts samples from the stream index `base`."""

    number: int
    config: int
    training: Training
    base: int
    tuner: Tuner
    track: Track
    steps: bool  # whether a sudden change in level is put down to the radio

    def index(self, time: float) -> int:
        """Where in the stream the strongest path brings the frame's symbol `time`."""
        return self.base + round(self.tuner.start + time * self.tuner.step)


@dataclass(frozen=True, eq=False)
class Found:
    """A whole frame, ready to be detected. `raw` starts at `head.base`."""

    head: Head
    format: FrameFormat
    settings: ReceiverSettings
    raw: ComplexArray


def _lead(training: Training) -> int:
    """Samples before a frame's supposed start that may be read."""
    return (4 * reach(training) + _SLACK) * training.oversample


class Acquisition:
    """Calls `emit` for each frame in order. No frame that is yet to be emitted starts before `cursor`."""

    def __init__(
        self, configurations: Configurations, workspace: Workspace, emit: Callable[[Found | LostFrame], None]
    ) -> None:
        self.locked = False
        self.cursor = 0
        self._configurations, self._workspace, self._emit = configurations, workspace, emit
        self._oversample = configurations.oversample
        self._clock = ClockEstimate()
        self._fading = 0.0  # the share of recent frames whose strongest tap faded fast
        self._stream = Stream(0)

    def run(self, stream: Stream) -> Waiting[None]:
        """Work through one unbroken stretch of samples. Ends when the stream is closed and used up."""
        self._stream, self.cursor = stream, stream.begin
        searched = stream.begin - search.MARGIN * self._oversample
        while head := (yield from self._search(searched)):
            self.locked = True
            while head:
                head, searched = yield from self._follow(head)
            self.locked = False

    def _read(self, begin: int, end: int) -> Waiting[ComplexArray]:
        while self._stream.end < end and not self._stream.closed:
            yield
        return self._stream.read(begin, end)

    def _pass(self, index: int) -> None:
        """No new frame will be sought before `index`."""
        margin = self._configurations.longest_reach * self._oversample
        self.cursor = max(self.cursor, index - 2 * margin)
        self._stream.release(index - 5 * margin - 2 * search.MARGIN * self._oversample)

    def _search(self, position: int) -> Waiting[Head | None]:
        oversample = self._oversample
        while not (self._stream.closed and position >= self._stream.end):
            self._pass(position)
            begin = position - search.MARGIN * oversample
            window = yield from self._read(begin, begin + search.WINDOW * oversample)
            for offset in search.find_preambles(window, oversample):
                if head := (yield from self._read_head(position + int(offset), _CARRIERS)):
                    return head
            position += search.STARTS * oversample
        return None

    def _read_head(self, start: int, carriers: tuple[float, ...]) -> Waiting[Head | None]:
        """Read the header of a frame that starts near `start`, trying each frame shape that has been announced."""
        oversample, work = self._oversample, self._workspace
        for training in self._configurations.trainings():
            base, sampler, trainer = start - _lead(training), work.sampler(oversample), work.trainer(training)
            raw = yield from self._read(base, start + training.length * oversample + _lead(training))
            corrections = calibrate(raw[start - base :][: training.length * oversample], oversample, False)
            step = oversample * (1 + self._clock.offset)
            guesses = [Tuner(float(start - base), step, carrier, *corrections) for carrier in carriers]
            matches = [locate(raw, guess, sampler, trainer) for guess in guesses]
            position, carrier, height = max(matches, key=lambda match: match[2])
            if not height > _LEAST_HEIGHT:
                continue
            paths, source, steps = work.track(), LOCATED if len(carriers) == 1 else SOUGHT, self._fading < 0.25
            carrier = train(raw, Tuner(position, step, carrier, *corrections), sampler, trainer, paths, source, steps)
            # Close paths pull the correlation's peak aside. Sampling right on the strongest keeps the taps few.
            if oversample > 1 and 0.015 < abs(late := float(paths.status["timing_error"][0])) < 0.2:
                position += late * step
                carrier = train(
                    raw, Tuner(position, step, carrier, *corrections), sampler, trainer, paths, SOUGHT, steps
                )
            tuner = Tuner(position, step, carrier, *corrections)
            symbols = np.empty((1, training.header), np.complex64)
            out = np.empty(symbols.shape, np.uint8), symbols, np.empty(1, np.int64)
            detect_blocks(raw, tuner, sampler, paths, work.header(training), training.header_start, False, out)
            if fields := read_header(symbols[0]):
                self._fading += 0.15 * (bool(paths.clusters["is_fading"][0]) - self._fading)
                return Head(*fields, training, base, tuner, paths, steps)
        return None

    def _follow(self, head: Head) -> Waiting[tuple[Head | None, int]]:
        """Emit a frame. Returns the next one if it follows directly, and otherwise where to search from."""
        training, after_header = head.training, head.index(head.training.length // 2)
        configuration = self._configurations.use(head.config)
        if configuration is None or configuration[0].training != training:
            self._emit(LostFrame(head.number, head.config, head.index(0), "unknown configuration"))
            return None, after_header
        format, settings = configuration
        drift = math.ceil(LARGEST_OFFSET * format.length)
        raw = yield from self._read(head.base, head.index(format.length + 2 * reach(training) + drift + _SLACK))
        complete = self._stream.is_whole(head.index(0), head.index(format.postamble_start + POSTAMBLE // 2))
        in_place, head = self._check_end(head, format, raw, drift) if complete else (False, head)
        end, following = head.index(format.length), None
        if in_place is None:
            # A fade can hide the postamble. The next frame, if it comes on time, shows that nothing was lost.
            following = yield from self._read_head(end, (head.tuner.carrier,))
            in_place = following is not None and following.number == (head.number + 1) % FRAME_NUMBERS
        if not in_place:
            self._emit(LostFrame(head.number, head.config, head.index(0), "cut"))
            return None, after_header
        self._emit(Found(head, format, settings, raw))
        self._pass(end - POSTAMBLE * self._oversample)
        following = following or (yield from self._read_head(end, (head.tuner.carrier,)))
        return following, end - POSTAMBLE * self._oversample

    def _check_end(self, head: Head, format: FrameFormat, raw: ComplexArray, drift: int) -> tuple[bool | None, Head]:
        """Whether the postamble is where it should be (None: unclear), and the head with the clock corrected."""
        tuner, known, due = head.tuner, postamble(head.number), format.postamble_start
        sampler, trainer = self._workspace.sampler(self._oversample), self._workspace.trainer(head.training)
        on_time, highest, late, paths = check_end(raw, tuner, sampler, trainer, head.track, due, known)
        threshold = paths + 4 * math.sqrt(paths) + 8
        if abs(late) > drift * 0.6 + 0.5:
            if highest - on_time > max(threshold - paths, 0.25 * highest) and highest > 1.5 * threshold:
                # A path that was in a fade during the pilot can look like another one, moved.
                return None if on_time > 0.4 * highest else False, head
            late, highest = 0, on_time
        if not highest > threshold:
            return None, head
        if self._oversample == 1:  # the signal fills the band, so it cannot be resampled
            return True, head
        clusters = head.track.clusters[: head.track.status["clusters"][0]]
        strongest = float(clusters["doppler"][clusters["strength"].argmax()]) / (2 * math.pi * trainer.unit)
        along = tuner._replace(carrier=tuner.carrier + strongest)
        lag = late + end_timing(raw, along, sampler, trainer, due + late, planes(known))
        self._clock.add(retimed(tuner, format, lag).step / self._oversample - 1, format.length)
        return True, replace(head, tuner=with_step(tuner, format, self._oversample * (1 + self._clock.offset)))
