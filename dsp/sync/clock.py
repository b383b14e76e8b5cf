"""The offset between the two radios' sample clocks."""

import statistics
from collections import deque

from dsp.frame.layout import POSTAMBLE, FrameFormat
from dsp.sync.sampler import SyncState

LARGEST_OFFSET = 250e-6
"""What two crystals of ±100 ppm can differ by, and some margin."""
_TIMING_ERROR = 0.07
"""In symbols: about how far close paths pull a measurement aside."""


def _pilot_middle(format: FrameFormat) -> float:
    return format.training.header_start - format.training.pilot / 2


def with_step(sync: SyncState, format: FrameFormat, step: float) -> SyncState:
    """The sync for symbols `step` samples apart. The pilot, which timing was taken from, stays where it is."""
    start = sync.start + _pilot_middle(format) * (sync.step - step)
    return sync._replace(start=start, step=step, carrier=sync.carrier * step / sync.step)


def retimed(sync: SyncState, format: FrameFormat, lag: float) -> SyncState:
    """The sync for a frame whose postamble comes `lag` symbols later than `sync` has it."""
    between = format.postamble_start + POSTAMBLE / 2 - _pilot_middle(format)
    return with_step(sync, format, sync.step * (1 + lag / between))


class ClockEstimate:
    """The median of what recent frames measured. Fading throws single measurements far off, so an offset that their
    scatter could explain is shrunk toward zero."""

    def __init__(self) -> None:
        self.offset = 0.0
        self._measured: deque[float] = deque(maxlen=31)

    def add(self, offset: float, span: int) -> None:
        """Take in an offset that was measured over `span` symbols."""
        if abs(offset) > 1.5 * LARGEST_OFFSET:
            return
        self._measured.append(offset)
        middle = statistics.median(self._measured)
        scatter = statistics.median(abs(value - middle) for value in self._measured)
        variance = max(1.86 * scatter, _TIMING_ERROR / span) ** 2 / len(self._measured)
        self.offset = middle * max(0.0, 1 - variance / middle**2) if middle else 0.0
