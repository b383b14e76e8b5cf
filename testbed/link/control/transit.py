"""How long frames spend in the queues of real radios, between TX's report and RX's."""

import time

from drivers.audio.streams import TRANSIT_S
from drivers.soapy.pacing import usual_transit_s
from testbed.scenario import Scenario

LONGEST_S = 30.0
"""A frame that is heard later than this is not taken for ours."""


class Transit:
    """The time starts at what the radios' buffers may hold, and follows what is seen: in a long run, a deep TX queue
    slowly fills."""

    def __init__(self, scenario: Scenario) -> None:
        kinds = {scenario.device_kind("tx"), scenario.device_kind("rx")}
        self._measures = scenario.uses_hardware("tx")
        self._least_s = min(usual_transit_s(scenario.radio_rate_hz), LONGEST_S) if "soapy" in kinds else 0.0
        self._least_s += TRANSIT_S * ("audio" in kinds)
        self._seen_s = 0.0
        self._sent_s: dict[int, float] = {}

    @property
    def seconds(self) -> float:
        return max(self._least_s, self._seen_s)

    def add_sent(self, frame: int) -> None:
        if self._measures:
            self._sent_s[frame] = now_s = time.monotonic()
            while now_s - self._sent_s[oldest := next(iter(self._sent_s))] > LONGEST_S:
                del self._sent_s[oldest]

    def add_received(self, frame: int) -> None:
        """Also for a frame that came too late to count, so that the next ones are waited for."""
        if (sent_s := self._sent_s.pop(frame, None)) is not None:
            self._seen_s = time.monotonic() - sent_s
