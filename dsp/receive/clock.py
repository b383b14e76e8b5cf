"""The offset between the two radios' sample clocks."""

import statistics
from collections import deque

LARGEST_OFFSET = 120e-6


class ClockEstimate:
    """The median of what recent frames measured. Fading throws single measurements far off, so an offset that their
    scatter could explain is shrunk toward zero."""

    def __init__(self) -> None:
        self.offset = 0.0
        self._measured: deque[float] = deque(maxlen=31)

    def add(self, offset: float) -> None:
        if abs(offset) > 2 * LARGEST_OFFSET:
            return
        self._measured.append(offset)
        middle = statistics.median(self._measured)
        scatter = statistics.median(abs(value - middle) for value in self._measured)
        variance = (1.86 * scatter) ** 2 / len(self._measured)
        self.offset = middle * max(0.0, 1 - variance / middle**2) if middle else 0.0
