"""What a report is made from: run folders and Monte Carlo results, brought to one form."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from testbed.errors import InputError
from testbed.experiment import Sweep
from testbed.plugins import PluginRecord
from testbed.runlog import records
from testbed.runlog.reader import RunResult, logged_changes, read_rows, read_run
from testbed.scenario import Scenario, get_value
from testbed.scenario.changes import apply_changes, point_scenario
from testbed.scenario.reading import read_changes
from testbed.scenario.slots import OPTIONS, SLOT_KEYS, SLOTS
from testbed.simulation.results import BerResult, PaprResult, read_results

MAX_SOURCES = 100
FLAGS = ("frames_channel_lost", "frames_not_converged")
_DEEPEST = 3
_MARKS = (records.FRAMES_FILE, f"{BerResult.STEM}.json", f"{PaprResult.STEM}.json")


@dataclass(frozen=True)
class Measurement:
    """The counts under one `scenario`: a sweep's point, or one configuration of any other run.

    Only a point has swept `values`.
    """

    scenario: Scenario
    values: dict[str, Any]
    counts: records.Counts
    stopped_by: str | None = None
    plugins: Sequence[PluginRecord] = ()

    def value(self, key: str) -> Any:
        """Of a key. An option that is not set has the default that its plug-in had at the time."""
        value = get_value(self.scenario, key)
        section, _, option = key.partition(OPTIONS)
        defaults = (
            each.defaults[option]
            for each in self.plugins
            if option in each.defaults
            and SLOTS[each.kind].section == section
            and self.scenario.chosen(each.kind) == each.name
        )
        return next(defaults, None) if value is None else value


@dataclass(frozen=True, eq=False)
class Source:
    """One folder. `states` maps a run's configuration numbers to the scenarios that were in force."""

    label: str
    run: RunResult | None
    results: list[BerResult | PaprResult]
    states: dict[int, Scenario] = field(default_factory=dict)
    measurements: list[Measurement] = field(default_factory=list)
    is_sweep: bool = False
    plugins: Sequence[PluginRecord] = ()
    """Those of its run."""

    def flags(self, counts: records.Counts) -> list[int | None]:
        """The `FLAGS` of some of its counts: unknown, not 0, if RX judged no frame, as in release 0.1."""
        return [getattr(counts, name) if self._is_judged else None for name in FLAGS]

    @cached_property
    def _is_judged(self) -> bool:
        return self.run is not None and bool(np.isfinite(self.run.frames["lost_blocks"]).any())


def read_sources(folders: Sequence[Path], labels: Sequence[str] = ()) -> list[Source]:
    """Each folder's results or, where it has none, those of the folders inside it."""
    found = list(dict.fromkeys(inner for folder in folders for inner in _result_folders(folder)))
    if len(found) > MAX_SOURCES:
        raise InputError(f"there are {len(found)} runs, and a report takes at most {MAX_SOURCES}: name fewer")
    if labels and (len(labels) != len(found) or len(set(labels)) != len(labels)):
        raise InputError(f"give each of the {len(found)} runs a different --label, or give none")
    return [_read(folder, label) for folder, label in zip(found, labels or _labels(found), strict=True)]


def _result_folders(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder} is {'a file: name its folder' if folder.exists() else 'not there'}")
    found = list(_search(folder.resolve(), _DEEPEST))
    if not found:
        raise InputError(f"{folder} holds no results: it has none of {', '.join(_MARKS)}, nor has a folder in it")
    return found


def _search(folder: Path, depth: int) -> Iterator[Path]:
    if any((folder / name).is_file() for name in _MARKS):
        yield folder
    elif depth:
        for inner in sorted(folder.glob("[!.]*/")):
            yield from _search(inner, depth - 1)


def _labels(folders: list[Path]) -> list[str]:
    """The folders' names, with as much of their paths as tells them apart."""
    for depth in range(1, max(len(folder.parts) for folder in folders) + 1):
        labels = ["/".join(folder.parts[-depth:]) for folder in folders]
        if len(set(labels)) == len(labels):
            break
    return [os.fsencode(label).decode(errors="replace") for label in labels]


def _read(folder: Path, label: str) -> Source:
    results = read_results(folder)
    if not (folder / records.FRAMES_FILE).is_file():
        return Source(label, None, results)
    run = read_run(folder)
    try:
        states = _states(run)
        plugins = msgspec.convert(run.summary.get("plugins") or [], list[PluginRecord])
        counts = {entry["config"]: _counts(entry) for entry in run.summary["configurations"]}
    except (KeyError, TypeError, AttributeError, InputError, msgspec.ValidationError) as error:
        raise InputError(
            f"{folder} has a damaged account of its configurations ({error}): "
            f"move {records.SUMMARY_FILE} away to report from {records.FRAMES_FILE}"
        ) from None
    points = [point for point in Sweep(run.scenario, read_rows(folder)).results if point.counts.frames_sent]
    if points:
        measurements = [
            Measurement(
                point_scenario(run.scenario, point.values), point.values, point.counts, point.stopped_by, plugins
            )
            for point in points
        ]
    else:
        measurements = [Measurement(states[config], {}, each, plugins=plugins) for config, each in counts.items()]
    return Source(label, run, results, states, measurements, is_sweep=bool(points), plugins=plugins)


def _states(run: RunResult) -> dict[int, Scenario]:
    # The summary leaves out a configuration that was replaced before any frame had it, but its changes still hold.
    changes = {entry["config"]: entry["changes"] for entry in run.summary["configurations"]}
    state, states = run.scenario, {}
    for config, changed in sorted((changes | logged_changes(run.events)).items()):
        # A logged name is exact. Read as typed, a plug-in's could be taken for another spelling of a built-in one.
        names = {key: str(name) for key, name in changed.items() if key in SLOT_KEYS}
        states[config] = state = apply_changes(state, read_changes(changed.items(), None) | names)
    return states


def _counts(entry: dict[str, Any]) -> records.Counts:
    sent = entry["frames_received"] + entry["frames_missed"] + entry.get("frames_skipped", 0)
    return msgspec.convert(entry | {"frames_sent": sent}, records.Counts)
