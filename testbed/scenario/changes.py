"""Applying typed values to a scenario. Nothing here checks the result."""

import dataclasses
from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import product
from typing import Any

import msgspec

from testbed.errors import InputError
from testbed.scenario.keys import KEYS
from testbed.scenario.model import Scenario
from testbed.scenario.sections import Axis, Step, SweepSection

_SIMPLE_DENOMINATOR = 16
_SAME_RATE = 1e-9
"""A rate that has been through `show_value` is off by less."""

# A key takes the place of the others that say the same thing, unless they are set along with it.
_REPLACES = {
    "run.frames": ("run.duration_s", "run.endless_in_tui"),
    "run.duration_s": ("run.frames", "run.endless_in_tui"),
    "channel.profile": ("channel.paths", "channel.replay"),
    "channel.paths": ("channel.profile", "channel.replay"),
    "channel.replay": (
        *("channel.profile", "channel.paths", "channel.doppler_spectrum", "channel.wideband"),
        *("channel.speed_kmh", "channel.max_doppler_hz"),
    ),
    "channel.speed_kmh": ("channel.max_doppler_hz",),
    "channel.max_doppler_hz": ("channel.speed_kmh",),
}


def apply_changes(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """The scenario with the values of `read_changes` in place, less whatever they displace."""
    for name, value in {**displaced(scenario, changes), **changes}.items():
        if isinstance(value, Axis):
            scenario = _replace(scenario, ["sweep", "axes"], _with_axis(scenario.sweep.axes, value))
        else:
            scenario = _replace(scenario, name.split("."), value)
    return scenario


def displaced(scenario: Scenario, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that the changes take the place of, with the defaults that they go back to."""
    names = [
        other
        for name, value in changes.items()
        if value not in (None, ()) or name.startswith("run.")  # `run.frames=none` asks for a run with no end
        for other in _REPLACES.get(name, ())
    ]
    if changes.get("channel.profile") == "none":
        names += ["channel.ebn0_db", "channel.doppler_spectrum"]
    adds = changes.get("channel.ebn0_db") is not None or changes.get("channel.doppler_spectrum") == "jakes"
    if adds and scenario.channel.profile == "none":
        names.append("channel.profile")
    return {name: KEYS[name].default for name in names}


def _replace(section: Any, route: list[str], value: Any) -> Any:
    name, *rest = route
    if isinstance(section, dict):  # of options, which holds only those that are set
        return {option: each for option, each in (section | {name: value}).items() if each is not None}
    replace: Any = dataclasses.replace if dataclasses.is_dataclass(section) else msgspec.structs.replace
    return replace(section, **{name: _replace(getattr(section, name), rest, value) if rest else value})


def _with_axis(axes: tuple[Axis, ...], new: Axis) -> tuple[Axis, ...]:
    """A new axis takes the place of one with the same keys, or goes last. An empty one only removes it."""
    same = any(axis.keys == new.keys for axis in axes)
    placed = [new if axis.keys == new.keys else axis for axis in axes] if same else [*axes, new]
    return tuple(axis for axis in placed if axis.values)


def without_swept(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """The scenario with the changed keys taken out of its sweep, which would otherwise undo the changes."""
    fixed = {*changes, *displaced(scenario, changes)}
    axes = []
    for axis in scenario.sweep.axes:
        kept = [index for index, key in enumerate(axis.keys) if key not in fixed]
        if len(kept) == len(axis.keys):
            axes.append(axis)
        elif kept:
            rows = dict.fromkeys(tuple(row[index] for index in kept) for row in axis.values)
            axes.append(Axis(keys=tuple(axis.keys[index] for index in kept), values=tuple(rows)))
    return _replace(scenario, ["sweep", "axes"], tuple(axes))


def sweep_grid(scenario: Scenario) -> Iterator[dict[str, Any]]:
    """Each point's values by key. The last axis varies fastest."""
    axes = scenario.sweep.axes
    for rows in product(*(axis.values for axis in axes)) if axes else ():
        yield {
            key: value for axis, row in zip(axes, rows, strict=True) for key, value in zip(axis.keys, row, strict=True)
        }


def point_scenario(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    """One point of a sweep, as a scenario with no sweep."""
    return apply_changes(msgspec.structs.replace(scenario, sweep=SweepSection()), values)


def step_changes(scenario: Scenario, step: Step) -> dict[str, Any]:
    """What a timeline's step makes of the scenario in force, once any ramp is over."""
    changes: dict[str, Any] = dict(step.changes)
    if step.add_paths:
        paths = apply_changes(scenario, changes).channel.paths
        if not paths:
            raise InputError("add_paths needs explicit paths to add to, not a profile: give [[channel.paths]]")
        changes["channel.paths"] = paths + step.add_paths
    return changes


def describe(values: Mapping[str, Any]) -> str:
    """Keys and values on one line, for people."""
    return ", ".join(f"{name} = {_show_setting(name, value)}" for name, value in values.items())


def _show_setting(name: str, value: Any) -> str:
    return show_rate(value) if name == "coding.rate" and isinstance(value, float) else show_value(value)


def show_rate(rate: float) -> str:
    """A code's rate as a fraction, such as 2/3, if it is a simple one."""
    fraction = Fraction(rate).limit_denominator(_SIMPLE_DENOMINATOR)
    return str(fraction) if abs(fraction - Fraction(rate)) < _SAME_RATE else show_value(rate)


def show_value(value: Any) -> str:
    if isinstance(value, tuple):
        return f"{len(value)} path{'' if len(value) == 1 else 's'}"
    if isinstance(value, bool) or value is None:
        return "unset" if value is None else str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)
