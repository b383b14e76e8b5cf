"""Writing a run folder as the run goes, so that a crash costs only what came since the last `flush`."""

import contextlib
import os
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import msgspec

from testbed.errors import LinkError
from testbed.plugins import PluginRecord
from testbed.plugins import records as plugin_records
from testbed.runlog import records
from testbed.runlog.events import event_line, new_event, read_events
from testbed.runlog.folder import RESERVE_FILE, claim, replace_file, run_files
from testbed.runlog.reader import logged_plugins, read_rows
from testbed.runlog.records import Event, FrameRow, Level
from testbed.scenario import PathSpec, Scenario, paths_csv, to_toml

_RESERVE_BYTES = 256 << 10
_RECENT_EVENTS = 50
_PATH_COLUMNS = ("gain_db", "phase_deg", "delay_s", "doppler_hz")


class RunWriter:
    """A run folder, open for writing. With `resume`, it adds to the one that is there.

    After that only `flush` and `close` touch the disk, and raise OSError. Some room is held in reserve and given up if
    the disk fills, so that the event that says so and the summary can still be written.
    """

    def __init__(self, folder: Path, scenario: Scenario, *, overwrite: bool = False, resume: bool = False) -> None:
        self.folder = folder
        self.recent: deque[Event] = deque(maxlen=_RECENT_EVENTS)
        self._latest_paths: Sequence[PathSpec] = ()
        self._logs: list[_Log] = []
        events = claim(folder, overwrite=overwrite, resume=resume)
        try:
            self._events = self._add_log(events, folder / records.EVENTS_FILE)
            self._serial = max((event.serial for event in read_events(folder)), default=0)
            if not resume:
                replace_file(folder / records.SCENARIO_FILE, to_toml(scenario).encode())
            else:
                _update_columns(folder)
            self.plugins = logged_plugins(read_events(folder))
            for record in plugin_records(scenario):
                self.add_plugin(record)
            self._frames = self._add_table(records.FRAMES_FILE, FrameRow.__struct_fields__)
            self._paths = self._add_table(records.PATH_LOG_FILE, ("frame", *_PATH_COLUMNS))
            self.flush()
            (folder / records.SUMMARY_FILE).unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                (folder / RESERVE_FILE).write_bytes(os.urandom(_RESERVE_BYTES))  # zeros might be compressed away
        except OSError as error:
            events.close()
            self._close_files()
            for path in () if resume else run_files(folder):  # they hold nothing, and would bar a second try
                path.unlink()
            raise LinkError(f"cannot write to {folder}: {error.strerror}") from None

    def row(self, row: FrameRow) -> None:
        self._frames.add(_row_line(row))

    def event(self, level: Level, kind: str, message: str, **data: Any) -> None:
        self._serial += 1
        event = new_event(self._serial, level, kind, message, data)
        self._events.add(event_line(event))
        self.recent.append(msgspec.structs.replace(event, message=message[:2000], data={}))

    def add_plugin(self, record: PluginRecord) -> bool:
        """Log a plug-in that the run uses, and add it to `plugins`. False if it is there already."""
        if any(
            (each.kind, each.name, each.hash, each.node) == (record.kind, record.name, record.hash, record.node)
            for each in self.plugins
        ):
            return False
        self.plugins.append(record)
        place = f"{record.source} on {record.node}" if record.node else record.source
        self.event("info", "plug-in", f"{record} is from {place} (SHA-256 {record.short_hash})", plugin=record)
        return True

    def paths(self, frame: int, paths: Sequence[PathSpec]) -> None:
        """Log one frame's estimated paths. The latest are also kept in paths.csv, which a scenario can replay."""
        self._latest_paths = paths
        for path in paths:
            self._paths.add(_line(frame, *(getattr(path, name) for name in _PATH_COLUMNS)))

    def flush(self) -> None:
        try:
            for log in self._logs:
                log.flush()
            if self._latest_paths:
                replace_file(self.folder / records.PATHS_FILE, paths_csv(self._latest_paths).encode())
                self._latest_paths = ()
        except OSError:
            (self.folder / RESERVE_FILE).unlink(missing_ok=True)
            raise

    def close(self, summary: dict[str, Any]) -> None:
        """Write what is left, then summary.json: a folder that has one is whole."""
        try:
            (self.folder / RESERVE_FILE).unlink(missing_ok=True)
            self.flush()
            for log in self._logs:
                os.fsync(log.file.fileno())
            replace_file(self.folder / records.SUMMARY_FILE, msgspec.json.format(msgspec.json.encode(summary)) + b"\n")
        finally:
            self._close_files()

    def _add_log(self, file: BinaryIO, path: Path) -> "_Log":
        self._logs.append(_Log(file, _whole_lines_end(path)))
        return self._logs[-1]

    def _add_table(self, name: str, columns: Sequence[str]) -> "_Log":
        log = self._add_log((self.folder / name).open("ab", buffering=0), self.folder / name)
        if not log.size:
            log.add(_line(*columns))
        return log

    def _close_files(self) -> None:
        for log in self._logs:
            log.file.close()


class _Log:
    """A file that grows by whole lines. After a failed write it is cut back, and the lines wait for the next try."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self.file = file
        self.size = size
        self._waiting = bytearray()
        self._cut_back()

    def add(self, line: bytes) -> None:
        self._waiting += line

    def flush(self) -> None:
        written = 0
        try:
            while written < len(self._waiting):
                written += self.file.write(self._waiting[written:])
        finally:
            whole = self._waiting.rfind(b"\n", 0, written) + 1
            del self._waiting[:whole]
            self.size += whole
            if whole < written:
                self._cut_back()

    def _cut_back(self) -> None:
        self.file.truncate(self.size)
        self.file.seek(self.size)


def _update_columns(folder: Path) -> None:
    """Give an earlier release's frames.csv the present columns, so that new rows can be added to it."""
    path, heading = folder / records.FRAMES_FILE, _line(*FrameRow.__struct_fields__)
    if not path.is_file():
        return
    with path.open("rb") as file:
        if file.readline() == heading:
            return
    replace_file(path, heading + b"".join(map(_row_line, read_rows(folder))))


def _row_line(row: FrameRow) -> bytes:
    """Times keep more digits than measurements do, so that a goodput worked out from the rows is the summary's."""
    number, time_s, *rest, duration_s = msgspec.structs.astuple(row)
    return _line(number, f"{time_s:.6f}", *rest, duration_s and f"{duration_s:.12g}")


def _whole_lines_end(path: Path) -> int:
    with path.open("rb") as file:
        start = file.seek(max(0, path.stat().st_size - (1 << 20)))
        return start + file.read().rfind(b"\n") + 1


def _line(*cells: object) -> bytes:
    texts = ("" if cell is None else f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in cells)
    return (",".join(texts) + "\n").encode()
