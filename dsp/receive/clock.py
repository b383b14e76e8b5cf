"""The offset between the two radios' sample clocks."""

import statistics
from collections import deque

from dsp.frame.layout import POSTAMBLE, FrameFormat
from dsp.receive.sampler import Tuner

LARGEST_OFFSET = 120e-6
_TIMING_ERROR = 0.07
"""In symbols: about how far close paths pull a measurement aside."""


def _pilot_middle(format: FrameFormat) -> float:
    return format.training.header_start - format.training.pilot / 2


def with_step(tuner: Tuner, format: FrameFormat, step: float) -> Tuner:
    """The tuner for symbols `step` samples apart. The pilot, which timing was taken from, stays where it is."""
    start = tuner.start + _pilot_middle(format) * (tuner.step - step)
    return tuner._replace(start=start, step=step, carrier=tuner.carrier * step / tuner.step)


def retimed(tuner: Tuner, format: FrameFormat, lag: float) -> Tuner:
    """The tuner for a frame whose postamble comes `lag` symbols later than `tuner` has it."""
    between = format.postamble_start + POSTAMBLE / 2 - _pilot_middle(format)
    return with_step(tuner, format, tuner.step * (1 + lag / between))


class ClockEstimate:
    """The median of what recent frames measured. Fading throws single measurements far off, so an offset that their
    scatter could explain is shrunk toward zero."""

    def __init__(self) -> None:
        self.offset = 0.0
        self._measured: deque[float] = deque(maxlen=31)

    def add(self, offset: float, span: int) -> None:
        """Take in an offset that was measured over `span` symbols."""
        if abs(offset) > 2 * LARGEST_OFFSET:
            return
        self._measured.append(offset)
        middle = statistics.median(self._measured)
        scatter = statistics.median(abs(value - middle) for value in self._measured)
        variance = max(1.86 * scatter, _TIMING_ERROR / span) ** 2 / len(self._measured)
        self.offset = middle * max(0.0, 1 - variance / middle**2) if middle else 0.0
