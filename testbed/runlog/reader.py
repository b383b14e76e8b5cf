"""Reading a run folder, be it whole, still growing, or left by a crash."""

import csv
import json
import math
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np

from testbed.errors import InputError
from testbed.plugins import PluginRecord
from testbed.runlog import records
from testbed.runlog.accounting import Accounts
from testbed.runlog.events import read_events
from testbed.runlog.records import Event, FrameRow
from testbed.runlog.summary import summarise
from testbed.scenario import Scenario, load_scenario

Columns = dict[str, np.ndarray]
Row = TypeVar("Row", bound=msgspec.Struct)


class _PathRow(msgspec.Struct):
    frame: int
    gain_db: float
    phase_deg: float
    delay_s: float
    doppler_hz: float


@dataclass(frozen=True, eq=False)
class RunResult:
    """A run folder in memory.

    `frames` maps each column of frames.csv to an array, with NaN for an empty cell, and adds the mask `received`.
    `paths` does the same for path_log.csv. Where summary.json is missing, `summary` is rebuilt from the rows, with
    `state` "incomplete" and None for what they cannot tell.
    """

    folder: Path
    scenario: Scenario
    summary: dict[str, Any]
    frames: Columns
    paths: Columns
    events: list[Event]


def read_run(folder: Path | str) -> RunResult:
    """Read the run folder that `gocdm run`, `gocdm decode`, the TUI or a script wrote."""
    folder = Path(folder).expanduser()
    scenario = read_scenario(folder)
    events = list(read_events(folder))
    summary = read_summary(folder) or rebuild_summary(folder)
    frames = _columns(FrameRow, read_rows(folder))
    frames["received"] = frames["status"] == "received"
    paths = _columns(_PathRow, _read_table(folder / records.PATH_LOG_FILE, _PathRow))
    return RunResult(folder, scenario, summary, frames, paths, events)


def read_scenario(folder: Path) -> Scenario:
    for name in (records.SCENARIO_FILE, records.FRAMES_FILE):
        if not (folder / name).is_file():
            what = f"it has no {name}" if folder.is_dir() else "there is no such folder"
            raise InputError(f"{folder} is not a run folder: {what}")
    read_summary(folder)  # a newer format is a better thing to be told than an unknown key
    return load_scenario(folder / records.SCENARIO_FILE, needs=())


def read_summary(folder: Path) -> dict[str, Any] | None:
    """summary.json, or None if it is missing or damaged."""
    try:
        summary = json.loads((folder / records.SUMMARY_FILE).read_bytes())
    except (OSError, ValueError):
        return None
    if not isinstance(summary, dict) or not isinstance(summary.get("format_version"), int):
        return None
    if summary["format_version"] > records.FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {summary['format_version']}, and this release reads up to "
            f"{records.FORMAT_VERSION}: upgrade gocdm-testbed"
        )
    return summary


def read_rows(folder: Path) -> Iterator[FrameRow]:
    """The rows of frames.csv, in constant memory."""
    path = folder / records.FRAMES_FILE
    for row in _read_table(path, FrameRow):
        if row.received != bool(row.bits or row.codewords):
            raise InputError(f"{path} is damaged: frame {row.frame} has {row.bits} bits and the status {row.status!r}")
        yield row


def logged_changes(events: Iterable[Event]) -> dict[int, dict[str, Any]]:
    """The keys that made each configuration from the one before."""
    return {event.data["config"]: event.data["changes"] for event in events if event.kind == "change"}


def logged_plugins(events: Iterable[Event]) -> list[PluginRecord]:
    """The plug-ins that a run used."""
    return [msgspec.convert(event.data["plugin"], PluginRecord) for event in events if "plugin" in event.data]


def rebuild_summary(folder: Path) -> dict[str, Any]:
    """What the rows and events can tell of a run that left no summary."""
    scenario, events = read_scenario(folder), list(read_events(folder))
    accounts = Accounts()
    for row in read_rows(folder):
        accounts.add(row)
    summary = summarise(
        accounts, scenario, samples=None, dropped_samples=None, elapsed_s=None, changes=logged_changes(events)
    )
    software = next((event.data.get("software") for event in events if event.kind == "start"), None)
    plugins = msgspec.to_builtins(logged_plugins(events))
    return summary | {"state": "incomplete", "folder": str(folder), "software": software, "plugins": plugins}


def _read_table(path: Path, kind: type[Row]) -> Iterator[Row]:
    """A table as we wrote it, or as a spreadsheet saved it again. A last row that a crash tore is left out."""
    if not path.is_file():
        return
    with path.open("rb") as file:
        encoding = json.detect_encoding(file.read(4))
    with path.open(encoding=encoding, errors="replace") as file:
        first = file.readline()
        delimiter = max(",;\t", key=first.count)
        names = [name.strip().lower() for name in next(csv.reader([first], delimiter=delimiter), [])]
        for number, line in enumerate(file, 2):
            cells = [cell.strip('" ') for cell in line.rstrip("\n\0").split(delimiter)]
            if not any(cells):
                continue
            try:
                if len(cells) != len(names):
                    raise ValueError(f"{len(cells)} cells stand under {len(names)} headings")
                fields = {name: cell.replace(",", ".") for name, cell in zip(names, cells, strict=True) if cell}
                yield msgspec.convert(fields, kind, strict=False)
            except (ValueError, msgspec.ValidationError) as error:
                if line.endswith("\n"):
                    raise InputError(f"{path}, line {number}, is damaged: {error}") from None


def _columns(kind: type[msgspec.Struct], rows: Iterable[msgspec.Struct]) -> Columns:
    fields = msgspec.structs.fields(kind)
    words: dict[str, str] = {}
    stores: list[Any] = [[] if field.type is str else array("q" if field.type is int else "d") for field in fields]
    for row in rows:
        for store, value in zip(stores, msgspec.structs.astuple(row), strict=True):
            store.append(math.nan if value is None else words.setdefault(value, value) if type(value) is str else value)
    return {
        field.name: np.array(store, object if field.type is str else None)
        for field, store in zip(fields, stores, strict=True)
    }
