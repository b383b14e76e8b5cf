"""Sizing gaps by a stream's timestamps, once they have shown that they count samples.

Some do not: SoapyRTLSDR 0.3.1 to 0.3.3 counts bytes, so each of its buffers seems to follow a gap of its own length.
"""

import time
from collections.abc import Callable

PROOF_STEPS = 3
"""Reads in a row whose timestamps must follow on from the one before."""
_ROUNDING = 1
"""In samples: timestamps are whole nanoseconds, and a module may round them again."""
_RATE_TOLERANCE = 1e-3
"""How much faster than the host's clock the device's may seem. It is far beyond any crystal, to condemn none."""
_SLACK_S = 0.05
"""What a device may have captured before its stream was activated."""


class Timestamps:
    """Make one just before the stream is activated."""

    def __init__(self, rate_hz: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._rate_hz = rate_hz
        self._clock = clock
        self._started_s = clock()
        self._last: tuple[int, int] | None = None
        self._steps = 0
        self._captured = 0

    @property
    def trusted(self) -> bool:
        return self._steps >= PROOF_STEPS

    def missing_before(self, time_ns: int | None, count: int) -> int:
        """The samples lost ahead of `count` that bear this timestamp: 0 for none, and if it cannot be told."""
        last, self._last = self._last, None if time_ns is None else (time_ns, count)
        self._captured += count
        if time_ns is None or last is None:
            return 0
        missing = round((time_ns - last[0]) * 1e-9 * self._rate_hz) - last[1]
        if abs(missing) <= _ROUNDING:
            self._steps += 1
            return 0
        possible = ((self._clock() - self._started_s) * (1 + _RATE_TOLERANCE) + _SLACK_S) * self._rate_hz
        if self.trusted and 0 < missing <= possible - self._captured:
            self._captured += missing
            return missing
        self._steps = 0
        return 0
