"""From what a user wrote to typed values by key: plain keys, the axes of a sweep and the steps of a timeline."""

import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from testbed.errors import InputError
from testbed.scenario.keys import KEYS, Key, find_key, flatten, key_names, keys_of, normal_name, unknown_key
from testbed.scenario.path_table import parse_inline, read_paths, read_paths_csv
from testbed.scenario.rules import quote
from testbed.scenario.sections import MAX_SWEEP_POINTS, MAX_TIMELINE_STEPS, Axis, Step

STEP_KEYS = keys_of(Step)
_NUMERIC = (int, float, object)
_PLAN_KEYS = ("name", "description", "sweep.", "timeline", "expect.", "run.endless_in_tui")


def read_changes(items: Iterable[tuple[str, Any]], folder: Path | None) -> dict[str, Any]:
    """Typed values by key; an axis is under "sweep." and its keys. Files are sought from `folder`, if there is one."""
    changes: dict[str, Any] = {}
    for typed, raw in items:
        name, value = _read_item(normal_name(typed), raw, folder)
        if name in changes:
            also = " (channel.paths_csv gives it too)" if name == "channel.paths" else ""
            raise InputError(f"{name} is given twice{also}: keep one")
        changes[name] = value
    return changes


def _read_item(name: str, raw: Any, folder: Path | None) -> tuple[str, Any]:
    if name.startswith("sweep.") and name not in KEYS:
        axis = _read_axis(name.removeprefix("sweep."), raw, folder)
        return f"sweep.{', '.join(axis.keys)}", axis
    if name == "timeline":
        return name, _read_timeline(raw, folder)
    return _read_key(find_key(name), raw, folder)


def _read_key(key: Key, raw: Any, folder: Path | None) -> tuple[str, Any]:
    if key.name == "channel.paths":
        return key.name, read_paths(raw)
    if key.name == "channel.paths_csv":
        if folder is None:
            raise InputError("channel.paths_csv cannot be read here: give the paths themselves, as channel.paths")
        return "channel.paths", read_paths_csv(locate(key.read(raw), folder))
    value = key.read(raw)
    if key.name == "channel.replay" and value and folder is not None:
        value = str(locate(value, folder))  # absolute, so that the scenario means the same from any folder
    return key.name, value


def locate(typed: str, folder: Path) -> Path:
    """The absolute path of a file that was named from `folder`, perhaps on Windows."""
    if re.search("[\t\n\r]", typed):
        raise InputError(f"{quote(typed)} holds a tab or a line end: put a Windows path in 'single quotes'")
    try:
        path = folder / Path(typed).expanduser()
        return (path if path.exists() else folder / Path(typed.replace("\\", "/")).expanduser()).absolute()
    except (OSError, RuntimeError) as error:
        raise InputError(f"{quote(typed)} cannot name a file: {getattr(error, 'strerror', error)}") from None


def _varied_key(typed: str, where: str) -> Key:
    key = find_key(typed, KEYS, where)
    if key.name.startswith(_PLAN_KEYS):
        raise InputError(f"{where}{key.name} describes the experiment itself, so it cannot vary within it")
    return key


def _read_axis(names: str, raw: Any, folder: Path | None) -> Axis:
    typed = [name.strip("_") for name in names.split(",")]
    if names in ("frames", "duration_s"):
        raise InputError(f"unknown key 'sweep.{names}': did you mean run.{names}? In a sweep it limits each point")
    if len(typed) == 1 and "." not in names and names not in KEYS:
        raise unknown_key(
            f"sweep.{names}", [name if name.startswith("sweep.") else f"sweep.{name}" for name in key_names()]
        )
    keys = [_varied_key(name, "sweep: ") for name in typed]
    where = f"sweep.{', '.join(key.name for key in keys)}"
    rows = []
    for item in _axis_items(raw, keys, where):
        row = [item] if len(keys) == 1 else item
        if not isinstance(row, list | tuple) or len(row) != len(keys):
            raise InputError(f"{where}: {quote(item)} must be a list of {len(keys)} values, one for each key")
        try:
            rows.append(tuple(_read_key(key, value, folder)[1] for key, value in zip(keys, row, strict=True)))
        except InputError as error:
            raise InputError(f"sweep: {error}") from None
    return Axis(keys=tuple(key.name.removesuffix("_csv") for key in keys), values=tuple(rows))


def _axis_items(raw: Any, keys: list[Key], where: str) -> list[Any]:
    if isinstance(raw, str):
        raw = _split(raw.strip(), keys, where)
    if isinstance(raw, Mapping):
        return _range(raw, keys, where)
    if raw is None:
        return []
    items = list(raw[: MAX_SWEEP_POINTS + 1]) if isinstance(raw, list | tuple | range | np.ndarray) else [raw]
    if len(items) > MAX_SWEEP_POINTS:
        raise InputError(f"{where} has more values than the limit of {MAX_SWEEP_POINTS} points")
    return items


def _split(text: str, keys: list[Key], where: str) -> Any:
    """Typed values: "6,10,14", "6,5; 7,5", "[gocdm, ofdm]", a range "0:2:20", or TOML."""
    if "{" in text or text.count("[") > 1:
        return parse_inline(text, where)
    text = text.removeprefix("[").removesuffix("]")
    if keys[0].kind in _NUMERIC and ":" in text:
        if text.count(":") != 2:
            raise InputError(f"{where} = {quote(text)}: write a range as from:step:to, as in 0:2:20")
        return dict(zip(("from", "step", "to"), text.split(":"), strict=True))
    return [item.strip().strip("'\"") for item in re.split(";" if ";" in text else ",", text) if item.strip()]


def _range(raw: Mapping[Any, Any], keys: list[Key], where: str) -> list[Decimal]:
    fields = {normal_name(name): value for name, value in raw.items()}
    if set(fields) != {"from", "to", "step"} or len(keys) > 1 or keys[0].kind not in _NUMERIC:
        raise InputError(f"{where} must be a list of values or, for one numeric key, {{from = 0, to = 20, step = 2}}")
    reader = Key("", keys[0].unit, name=where, kind=float, optional=False, default=None)
    # Decimal steps land on 0.3 and on the range's end, where binary ones would miss both.
    first, last, step = (Decimal(repr(reader.read(fields[name]))) for name in ("from", "to", "step"))
    if not step or (last - first) / step < 0:
        raise InputError(f"{where}: steps of {step} never lead from {first} to {last}")
    if (last - first) / step >= MAX_SWEEP_POINTS:
        raise InputError(f"{where} has more values than the limit of {MAX_SWEEP_POINTS} points: take larger steps")
    return [first + index * step for index in range(int((last - first) / step) + 1)]


def _read_timeline(raw: Any, folder: Path | None) -> tuple[Step, ...]:
    steps = parse_inline(raw, "timeline") if isinstance(raw, str) else raw
    steps = [steps] if isinstance(steps, Mapping) else steps
    if not isinstance(steps, list | tuple) or not all(isinstance(step, Mapping) for step in steps):
        raise InputError("timeline must be a list of tables: begin each step with [[timeline]]")
    if len(steps) > MAX_TIMELINE_STEPS:
        raise InputError(f"timeline has {len(steps)} steps, and the limit is {MAX_TIMELINE_STEPS}")
    read = []
    for number, step in enumerate(steps, 1):
        try:
            read.append(_read_step(step, folder))
        except InputError as error:
            raise InputError(f"timeline, step {number}: {error}") from None
    return tuple(read)


def _read_step(table: Mapping[Any, Any], folder: Path | None) -> Step:
    fields: dict[str, Any] = {}
    items: list[tuple[str, Any]] = []
    for typed, raw in table.items():
        name = normal_name(typed)
        if name in STEP_KEYS:
            fields[name] = read_paths(raw, name) if name == "add_paths" else STEP_KEYS[name].read(raw)
        else:
            items += flatten({name: raw})
    for name, _ in items:
        if "." not in name and name not in KEYS:
            raise unknown_key(name, [*STEP_KEYS, *key_names()])
        if not _varied_key(name, "").live:
            raise InputError(f"{name} cannot change while the link runs: put it under [sweep] instead")
    return Step(**fields, changes=read_changes(items, folder))
