"""events.jsonl: one JSON object a line."""

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec

from testbed.runlog.records import EVENTS_FILE, Event, Level


def new_event(serial: int, level: Level, kind: str, message: str, data: dict[str, Any] | None = None) -> Event:
    return Event(serial, datetime.now(UTC).isoformat(timespec="milliseconds"), level, kind, message, data or {})


def event_line(event: Event) -> bytes:
    return msgspec.json.encode(event) + b"\n"


def read_events(folder: Path) -> Iterator[Event]:
    """A run's events. A line that a crash tore is left out."""
    path = folder / EVENTS_FILE
    if not path.is_file():
        return
    with path.open("rb") as file:
        for line in file:
            try:
                yield msgspec.json.decode(line.removeprefix(b"\xef\xbb\xbf"), type=Event)
            except (msgspec.DecodeError, UnicodeDecodeError):
                continue


def append_event(folder: Path, level: Level, kind: str, message: str) -> None:
    """Add a last event to a run whose writer has died."""
    serial = max((event.serial for event in read_events(folder)), default=0) + 1
    path = folder / EVENTS_FILE
    torn = path.read_bytes()[-1:] not in (b"", b"\n")
    with path.open("ab") as file:
        file.write(b"\n" * torn + event_line(new_event(serial, level, kind, message)))
