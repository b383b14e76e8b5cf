"""The receiver as a scenario sets it up, behind a conditioner: the same for a recording and for a live radio."""

import math
from collections.abc import Mapping

import msgspec

from dsp.arrays import ComplexArray
from dsp.condition.conditioner import Conditioner
from dsp.condition.search import Carrier
from dsp.frame.layout import FrameFormat
from dsp.receive.kernel_sets import kernel_sets
from dsp.receive.receiver import Receiver
from dsp.receive.results import LostFrame, ReceivedFrame
from dsp.registry import plugins
from dsp.settings import USEFUL_WORKERS
from testbed.cores import usable_cores
from testbed.helpers.pool import Processes
from testbed.runlog.records import FrameRow
from testbed.runlog.scoring import frame_row, true_paths
from testbed.scenario import Scenario

Frames = list[ReceivedFrame | LostFrame]

_LOCK_CHECK_SYMBOLS = 1 << 15
"""Symbols between checks of the receiver's lock. They fall at fixed places, so that the chunks do not matter."""
_LONG_FRAME = 1 << 17
"""With more samples, each further worker would take 100 MB or more."""


def usual_workers(format: FrameFormat) -> int:
    """Users' code is not expected to be safe on several threads."""
    return 1 if plugins() or format.samples > _LONG_FRAME else min(usable_cores(), USEFUL_WORKERS)


class Reception:
    """Takes samples and gaps at `rate_hz`. A frame's `start` counts samples at the link's rate.

    `scenarios` maps each configuration's number to its scenario, the first one first. `may_skip` and `keep_blocks` are
    the `Receiver`'s, and so is `workers`, which is the scenario's unless given. The others are the `Conditioner`'s.
    """

    def __init__(
        self,
        scenarios: Mapping[int, Scenario],
        rate_hz: float,
        offset_hz: float,
        *,
        search: bool,
        stride: int = 1,
        may_skip: bool = False,
        keep_blocks: bool = False,
        workers: int | None = None,
    ) -> None:
        (first, scenario), *later = scenarios.items()
        self.scenarios, self._first, self.expected_hz = {first: scenario}, scenario, offset_hz
        format, symbol_rate_hz = scenario.frame_format(), scenario.waveform.sample_rate_hz
        self.conditioner = Conditioner(rate_hz, symbol_rate_hz, format, offset_hz, search=search, stride=stride)
        workers = workers or scenario.receiver.workers or usual_workers(format)
        sets = kernel_sets(entry for each in scenarios.values() for entry in each.entries_in_force())
        self.helpers = None if workers == 1 or may_skip or keep_blocks else Processes(workers - 1, sets)
        self.receiver = Receiver(
            format,
            scenario.receiver_settings(),
            config=first,
            workers=workers,
            helpers=self.helpers,
            may_skip=may_skip,
            keep_blocks=keep_blocks,
            true_paths=lambda number, config: true_paths(self.scenarios.get(config, scenario), number),
        )
        self._until_check = self._check_samples = round(_LOCK_CHECK_SYMBOLS * rate_hz / symbol_rate_hz)
        self._locks_lost = 0
        for config, changed in later:
            self.configure(config, changed)

    @property
    def tuned(self) -> Carrier:
        """What is being taken out of the latest samples."""
        return self.conditioner.carrier_at(math.inf)

    def configure(self, config: int, scenario: Scenario) -> None:
        self.scenarios[config] = scenario
        self.conditioner.add_format(scenario.frame_format())
        self.receiver.configure(config, scenario.frame_format(), scenario.receiver_settings())

    def push(self, samples: ComplexArray) -> Frames:
        while len(samples) >= self._until_check:
            part, samples = samples[: self._until_check], samples[self._until_check :]
            self.receiver.feed(self.conditioner.push(part))
            if self.receiver.locks_lost > self._locks_lost:
                self.conditioner.recheck()
            self._until_check, self._locks_lost = self._check_samples, self.receiver.locks_lost
        self._until_check -= len(samples)
        return self.receiver.push(self.conditioner.push(samples))

    def skip(self, count: int) -> Frames:
        samples, gap = self.conditioner.skip(count)
        return self.receiver.push(samples) + self.receiver.skip(gap)

    def flush(self) -> Frames:
        return self.receiver.push(self.conditioner.skip(0)[0]) + self.receiver.flush()

    def expect(self, offset_hz: float) -> Frames:
        """From the next sample the signal should be at this offset. If it was before too, nothing changes."""
        before, self.expected_hz = self.expected_hz, offset_hz
        return [] if offset_hz == before else self.receiver.push(self.conditioner.expect(offset_hz))

    def row(self, frame: ReceivedFrame | LostFrame) -> FrameRow:
        """A frame's score. Its carrier offset counts from the centre of the band that was received."""
        row = frame_row(frame, self.scenarios.get(frame.config, self._first))
        if not isinstance(frame, ReceivedFrame) or row.carrier_offset_hz is None:
            return row
        tuned = self.conditioner.carrier_at(frame.start + frame.format.samples // 2)
        return msgspec.structs.replace(row, carrier_offset_hz=row.carrier_offset_hz + tuned.offset_hz)

    def close(self) -> None:
        self.receiver.close()
