"""The offset between the two radios' sample clocks."""

import math
import statistics
from collections import deque

from dsp.frame.layout import POSTAMBLE, FrameFormat
from dsp.sync.sampler import SyncState

LARGEST_OFFSET = 250e-6
"""What two crystals of ±100 ppm can differ by, and some margin."""
_TIMING_ERROR = 0.07
"""In symbols: about how far close paths pull a measurement aside."""
_SLIP, _SCATTERS = 0.25, 8
"""A slip is at least this many symbols, and this many times the recent measurements' median error."""
_REMEMBERED = 31
"""Frames. Their median is then good to a few tenths of a ppm, and still follows a crystal as it warms."""
_IMPLAUSIBLE = 1.5 * LARGEST_OFFSET
_MEDIAN_ERROR = 1.86
"""A median's standard error, times √n, over the median absolute deviation: 1.25 × 1.48 for Gaussian errors."""


def with_step(sync: SyncState, fixed: float, step: float) -> SyncState:
    """The sync for symbols `step` samples apart, in which the symbol `fixed` stays where it is."""
    start = sync.start + fixed * (sync.step - step)
    return sync._replace(start=start, step=step, carrier=sync.carrier * step / sync.step)


def retimed(sync: SyncState, format: FrameFormat, lag: float) -> SyncState:
    """The sync for a frame whose postamble comes `lag` symbols later than `sync` has it."""
    middle = format.training.pilot_middle  # timing was taken from there
    return with_step(sync, middle, sync.step * (1 + lag / (format.postamble_start + POSTAMBLE / 2 - middle)))


class ClockEstimate:
    """The median of what recent frames measured. Fading throws single measurements far off, so an offset that their
    scatter could explain is shrunk toward zero."""

    def __init__(self) -> None:
        self.offset = 0.0
        self._measured: deque[float] = deque(maxlen=_REMEMBERED)

    def is_outlier(self, offset: float, span: int) -> bool:
        """Whether an offset that was measured over `span` symbols is more like a slip than like the recent ones."""
        scatter = (
            statistics.median(abs(value - self.offset) for value in self._measured) if self._measured else math.inf
        )
        return abs(offset - self.offset) > max(_SLIP / span, _SCATTERS * scatter)

    def add(self, offset: float, span: int) -> None:
        """Take in an offset that was measured over `span` symbols."""
        if abs(offset) > _IMPLAUSIBLE:
            return
        self._measured.append(offset)
        middle = statistics.median(self._measured)
        scatter = statistics.median(abs(value - middle) for value in self._measured)
        variance = max(_MEDIAN_ERROR * scatter, _TIMING_ERROR / span) ** 2 / len(self._measured)
        self.offset = middle * max(0.0, 1 - variance / middle**2) if middle else 0.0
