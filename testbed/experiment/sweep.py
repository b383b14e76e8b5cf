"""A sweep: which point is being measured, which frames count toward it, and when it is over."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import msgspec

from testbed.errors import InputError
from testbed.runlog.accounting import Tally
from testbed.runlog.records import Counts, FrameRow
from testbed.scenario import Scenario, describe, differences
from testbed.scenario.changes import point_scenario, sweep_grid

StopReason = Literal["bit_errors", "frame_errors", "codeword_errors", "frames", "duration_s"]

# These alter how fast a point is measured or what is done with it, never its counts.
_FREE_ON_RESUME = ("name", "description", "receiver.workers", "run.record", "run.keys", "expect.")


@dataclass(frozen=True)
class Point:
    """A point's swept values, and the whole scenario that they make."""

    index: int
    values: dict[str, Any]
    scenario: Scenario

    @property
    def frame_limit(self) -> tuple[int, StopReason]:
        """The most frames that it may take, and the limit that says so."""
        run = self.scenario.run
        limits: list[tuple[int, StopReason]] = [(run.frames, "frames")] if run.frames else []
        if run.duration_s:
            limits.append((max(1, math.ceil(round(run.duration_s / self.scenario.frame_duration_s, 6))), "duration_s"))
        return min(limits, key=lambda limit: limit[0])


class PointResult(msgspec.Struct, frozen=True):
    """A point that has been started. `stopped_by` is None until it is over."""

    index: int
    values: dict[str, Any]
    counts: Counts
    stopped_by: StopReason | None = None


class Sweep:
    """Put `point.scenario` in force, tell `begin` the configuration number that it got, and `count` each frame.

    When a point is over, `point` moves on, and no frame counts until `begin` is called again: frames that were already
    on their way were sent under the old values. `point` is None once all are over, and for a scenario with no sweep.
    """

    def __init__(self, scenario: Scenario, earlier: Iterable[FrameRow] = ()) -> None:
        """`earlier` are the rows of an interrupted run, which carries on in the middle of the point that it reached."""
        self._scenario = scenario
        self._grid = list(sweep_grid(scenario))
        self._finished: list[PointResult] = []
        self.point: Point | None = None
        self._open_next()
        for row in earlier:
            if self.point is not None and row.point == self.point.index:
                self._add(row, self.point)

    @property
    def total(self) -> int:
        return len(self._grid)

    @property
    def finished(self) -> bool:
        return len(self._finished) == self.total

    @property
    def results(self) -> list[PointResult]:
        """The points that are over, then the one in hand."""
        if self.point is None:
            return list(self._finished)
        return [*self._finished, PointResult(self.point.index, self.point.values, self._tally.counts)]

    @property
    def fraction(self) -> float:
        """How much is done, taking all points as equal and the one in hand as far as its nearest limit."""
        if self.point is None:
            return 1.0
        return (len(self._finished) + max(self._progress().values())) / self.total

    def begin(self, config: int) -> None:
        """From now on the frames of configuration `config`, and no others, count toward `point`."""
        self._config: int | None = config

    def count(self, row: FrameRow) -> FrameRow:
        """Take the next frame, received or missed. Returns it marked with the point that it counted toward, if any."""
        point = self.point
        if point is None or row.config != self._config:
            return msgspec.structs.replace(row, point=None)
        self._add(row, point)
        return msgspec.structs.replace(row, point=point.index)

    def _add(self, row: FrameRow, point: Point) -> None:
        self._tally.add(row)
        reason = next((reason for reason, share in self._progress().items() if share >= 1), None)
        if reason is not None:
            self._finished.append(PointResult(point.index, point.values, self._tally.counts, reason))
            self._open_next()

    def _open_next(self) -> None:
        index = len(self._finished)
        self._config, self._tally, self.point = None, Tally(), None
        if index < self.total:
            self.point = Point(index, self._grid[index], point_scenario(self._scenario, self._grid[index]))
            self._limit = self.point.frame_limit

    def _progress(self) -> dict[StopReason, float]:
        """The share of each stopping rule that is met. Where several are met at once, the first is reported."""
        rules, tally = self._scenario.sweep, self._tally
        # One faded frame can hold any number of errors, and says little about their rate.
        enough = tally.received / rules.min_frames
        counted: dict[StopReason, tuple[int, int | None]] = {
            "bit_errors": (tally.errors.errors, rules.bit_errors),
            "frame_errors": (tally.frame_errors, rules.frame_errors),
            "codeword_errors": (tally.codeword_errors, rules.codeword_errors),
        }
        shares = {reason: min(errors / limit, enough) for reason, (errors, limit) in counted.items() if limit}
        frames, reason = self._limit
        return shares | {reason: tally.frames / frames}


def check_resumable(stored: Scenario, given: Scenario) -> None:
    """Refuse to add the frames of `given` to a run folder that `stored` began, unless they measure the same thing."""
    if not stored.sweep.axes:
        raise InputError("only a sweep can be resumed, and that run is not one: give a new folder")
    if stored.sweep.axes != given.sweep.axes:
        raise InputError("that run swept other values: resume it with its own scenario.toml, or give a new folder")
    changed = {
        name: value for name, value in differences(given, stored).items() if not name.startswith(_FREE_ON_RESUME)
    }
    if changed:
        raise InputError(
            f"that run had {describe(changed)}: resume it with its own scenario.toml, or give a new folder"
        )
