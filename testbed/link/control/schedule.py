"""Which configuration each frame has, and when it is on the air. Both are fixed before TX may send it."""

import bisect
import math
from dataclasses import dataclass
from functools import cached_property

from dsp.settings import frames_in_hand
from testbed.channel.coverage import checked_measurement
from testbed.scenario import Scenario

LOOK_AHEAD_S = 0.4
"""In real time, TX is granted this much. It is how long a change takes, and how long the controller may be held up."""
_FREE_WINDOW_SAMPLES, _LEAST_FREE_FRAMES = 700_000, 16
"""At free pace, enough on the way to keep every process busy between two grants."""
_SPARE_FRAMES = 4
"""A margin for the frames that filters and queues hold, beside those that the receiver is working on."""
_MOST_FRAMES = 4096


@dataclass(frozen=True)
class Segment:
    """The frames of one configuration, from frame `first` at air time `start_s` up to the next segment."""

    config: int
    first: int
    start_s: float
    scenario: Scenario
    point: int | None = None

    @cached_property
    def frame_s(self) -> float:
        return self.scenario.frame_duration_s

    def time_of(self, frame: int) -> float:
        return self.start_s + (frame - self.first) * self.frame_s

    @cached_property
    def delay_frames(self) -> int:
        """By how many frames the injected channel may hold a frame back, beyond the one that follows it."""
        scenario = self.scenario
        delay = scenario.channel_model().delays.max() + scenario.impairments.timing_offset_samples
        if measurement := checked_measurement(scenario):
            delay += measurement.span_s * scenario.waveform.sample_rate_hz
        return math.floor(delay / scenario.frame_format().length + 0.25)

    @cached_property
    def report_frames(self) -> int:
        """How many more frames RX may need to be given before it has reported on one."""
        return frames_in_hand(self.scenario.receiver.workers or 1) + _SPARE_FRAMES + self.delay_frames

    @cached_property
    def free_window(self) -> int:
        """At free pace, how far TX may run ahead of the frames counted. It depends on the scenario alone, so a point
        that stops on its errors hands over to the next at the same frame in every run."""
        return max(
            _FREE_WINDOW_SAMPLES // self.scenario.frame_format().samples,
            _LEAST_FREE_FRAMES,
            self.report_frames + _SPARE_FRAMES,
        )

    @cached_property
    def realtime_window(self) -> int:
        return min(max(math.ceil(LOOK_AHEAD_S / self.frame_s), 2), _MOST_FRAMES)


class Schedule:
    """`planned` is the first frame that has no configuration yet, which is where a change starts."""

    def __init__(self, first: Segment) -> None:
        self.segments = [first]
        self.planned = first.first

    @property
    def latest(self) -> Segment:
        return self.segments[-1]

    @property
    def planned_s(self) -> float:
        return self.latest.time_of(self.planned)

    def switch(self, scenario: Scenario, point: int | None = None) -> Segment:
        self.segments.append(Segment(self.latest.config + 1, self.planned, self.planned_s, scenario, point))
        return self.latest

    def at(self, frame: int) -> Segment:
        return self.segments[max(bisect.bisect_right(self.segments, frame, key=lambda each: each.first) - 1, 0)]

    def grantable(self, acknowledged: int) -> int:
        """The frames below this have a configuration that every worker knows, so RX is always told before TX sends."""
        unknown = acknowledged + 1 - self.segments[0].config
        return self.segments[unknown].first if 0 <= unknown < len(self.segments) else self.planned

    def spans(self, since_config: int, end: int) -> dict[int, tuple[int, int]]:
        """(first frame, count) for each configuration from that one on, counting the frames below `end`."""
        ends = [segment.first for segment in self.segments[1:]] + [end]
        return {
            segment.config: (segment.first, min(last, end) - segment.first)
            for segment, last in zip(self.segments, ends, strict=True)
            if segment.config >= since_config and min(last, end) > segment.first
        }
