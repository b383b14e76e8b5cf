"""Claiming a run folder: never one that another run is writing, and never an old one unless asked."""

import itertools
import re
import sys
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

from testbed.errors import InputError
from testbed.runlog import records

RUNS = Path("runs")
RESERVE_FILE = ".reserve"
_FILES = (
    *(records.SCENARIO_FILE, records.FRAMES_FILE, records.EVENTS_FILE, records.SUMMARY_FILE),
    *(records.PATHS_FILE, records.PATH_LOG_FILE, records.CHANNEL_FILE),
)
_RECORDING = re.compile(r"recording(-\d+)?\.sigmf-(meta|data)")


def new_folder(name: str, parent: Path = RUNS) -> Path:
    """Create PARENT/NAME-DATE-TIME, with a number added if another run has just taken it."""
    stem = re.sub(r"[^\w-]+", "-", name)[:40].strip("-") or "run"
    stem += datetime.now().strftime("-%Y%m%d-%H%M%S")
    try:
        parent.mkdir(parents=True, exist_ok=True)
        for attempt in itertools.count(1):
            folder = parent / (stem if attempt == 1 else f"{stem}-{attempt}")
            try:
                folder.mkdir()
            except FileExistsError:
                continue
            break
    except OSError as error:
        raise InputError(
            f"cannot make a run folder in {parent.absolute()} ({error.strerror}): "
            "work in a folder that you can write to, or name one with --out"
        ) from None
    return folder.absolute()


def new_recording(folder: Path) -> Path:
    """A name for a recording that no file in `folder` has."""
    stems = ("recording" if number == 1 else f"recording-{number}" for number in itertools.count(1))
    return next(folder / f"{stem}.sigmf-meta" for stem in stems if not any(folder.glob(f"{stem}.sigmf-*")))


def run_files(folder: Path) -> list[Path]:
    """The files in `folder` that a run may have written."""
    if not folder.is_dir():
        return []
    return sorted(path for path in folder.iterdir() if path.name in _FILES or _RECORDING.fullmatch(path.name))


def claim(folder: Path, *, overwrite: bool = False, resume: bool = False) -> BinaryIO:
    """Open events.jsonl for appending. The folder is this run's for as long as that file stays open."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file: name a folder for the run")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        held = run_files(folder)
        if held and not (overwrite or resume):
            raise FileExistsError
        events = (folder / records.EVENTS_FILE).open("ab" if overwrite or resume else "xb", buffering=0)
    except FileExistsError:
        raise InputError(
            f"{folder} already holds a run's files ({', '.join(path.name for path in run_files(folder)[:3])}): name "
            "another folder, or add --overwrite to replace them, or --resume to carry on an interrupted sweep"
        ) from None
    except OSError as error:
        raise InputError(f"cannot write a run folder at {folder}: {error.strerror}") from None
    if not _lock(events):
        events.close()
        raise InputError(f"another run is writing to {folder} right now: name another folder")
    if overwrite:
        events.truncate(0)
        for path in held:
            if path.name != records.EVENTS_FILE:
                path.unlink()
    return events


def replace_file(path: Path, data: bytes) -> None:
    """Write a file so that a crash leaves either the old one or the new."""
    draft = path.with_name(f".{path.name}.new")
    try:
        with draft.open("wb") as file:
            file.write(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _lock(file: BinaryIO) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:  # some network file systems have no locks
        pass
    return True
