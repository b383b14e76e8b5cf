"""Which configuration each frame has, and when it is on the air. Both are fixed before TX may send it."""

import bisect
import math
from dataclasses import dataclass
from functools import cached_property

from dsp.settings import FRAMES_IN_HAND
from testbed.scenario import Scenario

LOOK_AHEAD_S = 0.4
"""In real time, TX is granted this much. It is how long a change takes, and how long the controller may be held up."""
_FREE_WINDOW_SAMPLES = 700_000
_MOST_FRAMES = 4096


@dataclass(frozen=True)
class Stretch:
    """The frames of one configuration, from frame `first` at air time `start_s` up to the next stretch."""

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
        return math.floor(delay / scenario.frame_format().length + 0.25)

    @cached_property
    def report_frames(self) -> int:
        """How many more frames RX may need to be given before it has reported on one."""
        return FRAMES_IN_HAND * self.scenario.receiver.workers + 4 + self.delay_frames

    @cached_property
    def free_window(self) -> int:
        """At free pace, how far TX may run ahead of the frames counted. It depends on the scenario alone, so a point
        that stops on its errors hands over to the next at the same frame in every run."""
        return max(_FREE_WINDOW_SAMPLES // self.scenario.frame_format().samples, 16, self.report_frames + 4)

    @cached_property
    def realtime_window(self) -> int:
        return min(max(math.ceil(LOOK_AHEAD_S / self.frame_s), 2), _MOST_FRAMES)


class Schedule:
    """`planned` is the first frame that has no configuration yet, which is where a change starts."""

    def __init__(self, first: Stretch) -> None:
        self.stretches = [first]
        self.planned = first.first

    @property
    def latest(self) -> Stretch:
        return self.stretches[-1]

    @property
    def planned_s(self) -> float:
        return self.latest.time_of(self.planned)

    def switch(self, scenario: Scenario, point: int | None = None) -> Stretch:
        self.stretches.append(Stretch(self.latest.config + 1, self.planned, self.planned_s, scenario, point))
        return self.latest

    def at(self, frame: int) -> Stretch:
        return self.stretches[max(bisect.bisect_right(self.stretches, frame, key=lambda each: each.first) - 1, 0)]

    def grantable(self, acknowledged: int) -> int:
        """The frames below this have a configuration that every worker knows, so RX is always told before TX sends."""
        unknown = acknowledged + 1 - self.stretches[0].config
        return self.stretches[unknown].first if 0 <= unknown < len(self.stretches) else self.planned

    def spans(self, since_config: int, end: int) -> dict[int, tuple[int, int]]:
        """(first frame, count) for each configuration from that one on, counting the frames below `end`."""
        ends = [stretch.first for stretch in self.stretches[1:]] + [end]
        return {
            stretch.config: (stretch.first, min(last, end) - stretch.first)
            for stretch, last in zip(self.stretches, ends, strict=True)
            if stretch.config >= since_config and min(last, end) > stretch.first
        }
