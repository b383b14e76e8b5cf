"""How much a SoapySDR transmitter has queued, reckoned from the host's clock, since SoapySDR does not say.

Queues hold from 8 ms to seconds. One that is kept full delays every change and the end of a run by that long, so TX
stays only `lead` samples ahead of the DAC. A shallower queue blocks the writer before then, and paces it itself.
"""

import time
from collections.abc import Callable

LEAD_S = 0.3
"""The longest pause of the host's that costs no samples."""
LEAD_BUFFERS = 2
"""More lead, in MTUs: a module passes on whole buffers only, so one is being filled while another waits."""
HIDDEN_S = 0.1
HIDDEN_BUFFERS = 5
"""What lies past the module's queue: a stream's start-up, and libhackrf's four USB transfers with one being taken."""
CLOCK_TOLERANCE = 100e-6
"""How far the device's crystal and the host's may differ."""
DEEPEST_QUEUE = 1 << 23
"""In samples: twice a LimeSDR's, which is the deepest known."""
LARGEST_MTU = 1 << 17
"""That of HackRF and RTL-SDR."""
_PAUSE_S = 0.05
"""The host has paused if it is away for this much longer than a buffer lasts."""


def usual_transit_s(rate_hz: float) -> float:
    """The most that a sample spends in the buffers of two SoapySDR radios, until clocks drift or the host pauses."""
    return LEAD_S + HIDDEN_S + (LEAD_BUFFERS + HIDDEN_BUFFERS + 1) * LARGEST_MTU / rate_hz


class TxQueue:
    """Two bounds on the samples that the device has taken from its queue. All counts run from the stream's start.

    Writes follow the upper bound, so a fast device never runs dry. The end of a transmission waits for the lower one,
    so a slow device is never cut short.
    """

    def __init__(self, rate_hz: float, mtu: int, clock: Callable[[], float] = time.monotonic) -> None:
        self.lead = round(LEAD_S * rate_hz) + LEAD_BUFFERS * mtu
        self.written = 0
        self._rate_hz = rate_hz
        self._hidden = HIDDEN_S * rate_hz + HIDDEN_BUFFERS * mtu
        self._longest_step_s = _PAUSE_S + mtu / rate_hz
        self._clock = clock
        self._updated_s = clock()
        self._taken_at_most = self._taken_at_least = 0.0

    def add(self, count: int) -> None:
        self._update()
        self.written += count

    def wait_s(self) -> float:
        """How long until more should be written."""
        self._update()
        return max(0.0, (self.written - self._taken_at_most - self.lead) / self._rate_hz)

    def has_sent(self, count: int) -> bool:
        """Whether the first `count` samples have left the antenna. Keep writing until they have."""
        self._update()
        # The second test is enough for a queue no deeper than the lead, whatever its clock does.
        return self._taken_at_least >= count + self._hidden and self.written >= count + self._hidden + self.lead

    def _update(self) -> None:
        now_s = self._clock()
        step_s, self._updated_s = now_s - self._updated_s, now_s
        most = self._taken_at_most + step_s * self._rate_hz * (1 + CLOCK_TOLERANCE)
        # A module feeds its device from a thread of this process, so a pause of ours may have stopped the queue too.
        least = self._taken_at_least + min(step_s, self._longest_step_s) * self._rate_hz * (1 - CLOCK_TOLERANCE)
        self._taken_at_most = min(most, self.written)
        self._taken_at_least = min(max(least, self.written - DEEPEST_QUEUE), self.written)
