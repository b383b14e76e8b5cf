"""A timeline: which changes are due before each frame."""

import math
from dataclasses import dataclass
from typing import Any

import msgspec

from testbed.scenario import KEYS, PathSpec, Scenario, get_value, value_in_force
from testbed.scenario.changes import apply_changes, displaced, step_changes
from testbed.scenario.plugin_checks import is_spare
from testbed.scenario.sections import Step
from testbed.scenario.slots import is_option

_SLACK = 1e-9  # air time is a sum of frame durations, and may fall a rounding error short of a step's time


@dataclass
class _Pending:
    """A step that is not over. A ramp notes the values that it set out from, and how many of its steps it has taken."""

    step: Step
    start: dict[str, Any] | None = None
    taken: int = 0

    def elapsed(self, frame: int, time_s: float) -> float:
        """Since the step's moment, in its own unit."""
        return frame - (self.step.at_frame or 0) if self.step.at_s is None else time_s - self.step.at_s + _SLACK


class Timeline:
    """Ask `due` before each frame is sent. A change holds from the first frame that starts at or after its moment.

    A ramp sets out from the values then in force, moves in equal steps and arrives at its end. A later step that sets
    the same key takes it over. An option of a plug-in that is not in force waits until that plug-in is.

    Put `initial` in force first. It is the scenario without its timeline, whose steps make sense only from the start.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.initial = msgspec.structs.replace(scenario, timeline=())
        self._pending = [_Pending(step) for step in scenario.timeline]
        self._waiting: dict[str, Any] = {}
        self.steps_total = len(self._pending)

    @property
    def steps_done(self) -> int:
        return self.steps_total - len(self._pending)

    def due(self, scenario: Scenario, frame: int, time_s: float) -> dict[str, Any]:
        """The changes, for `with_changes`, that the `scenario` in force needs before the frame at `time_s`."""
        started = [pending for pending in self._pending if pending.elapsed(frame, time_s) >= 0]
        if not started and not self._waiting:
            return {}
        frame_s = scenario.frame_duration_s
        started.sort(key=lambda each: -each.elapsed(frame, time_s) * (frame_s if each.step.at_s is None else 1))
        state = apply_changes(scenario, self._waiting)
        touched = list(self._waiting)
        for pending in started:
            changes = self._advance(pending, state, pending.elapsed(frame, time_s))
            state = apply_changes(state, changes)
            touched += changes
        due = {name: get_value(state, name) for name in touched if get_value(state, name) != get_value(scenario, name)}
        self._waiting = {name: due.pop(name) for name in list(due) if is_option(name) and is_spare(state, name)}
        return due

    def _advance(self, pending: _Pending, scenario: Scenario, elapsed: float) -> dict[str, Any]:
        step = pending.step
        targets = step_changes(scenario, step)
        if pending.start is None:
            self._take_over({*targets, *displaced(scenario, targets)})
            pending.start = {name: value_in_force(scenario, name) for name in targets}
        length = step.ramp_s or step.ramp_frames
        taken = math.floor(elapsed * step.ramp_steps / length) if length else step.ramp_steps
        if taken >= step.ramp_steps:
            self._pending = [other for other in self._pending if other is not pending]
            return {name: targets[name] for name in pending.start}
        if taken == pending.taken:
            return {}
        pending.taken = taken
        share = taken / step.ramp_steps
        return {name: _between(start, targets[name], share, KEYS[name].kind) for name, start in pending.start.items()}

    def _take_over(self, names: set[str]) -> None:
        for ramp in self._pending:
            if ramp.start is not None:
                ramp.start = {name: value for name, value in ramp.start.items() if name not in names}


def _between(start: Any, end: Any, share: float, kind: type = float) -> Any:
    # A change by hand may have left nothing to ramp from; then the target applies at once.
    if start is None or (kind is tuple and len(start) != len(end)):
        return end
    if kind is tuple:
        return tuple(
            PathSpec(*(_between(*ends, share) for ends in zip(vars(one).values(), vars(other).values(), strict=True)))
            for one, other in zip(start, end, strict=True)
        )
    value = start + (end - start) * share
    is_whole = kind is int or (kind is object and isinstance(start, int) and isinstance(end, int))
    return round(value) if is_whole else float(f"{value:.12g}")
