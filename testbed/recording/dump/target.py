"""Where a dump goes, checked before any work is done."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from dsp.frame.layout import FRAME_NUMBERS
from testbed.errors import InputError

_SUFFIXES = (".npz", ".mat")
_RANGE = re.compile(r"\s*([0-9]*)\s*(?:(-|–|:|\.\.)\s*([0-9]*)\s*)?")


@dataclass(frozen=True)
class DumpTarget:
    """`numbers` are those of the frames to keep."""

    path: Path
    overwrite: bool = False
    numbers: range = range(FRAME_NUMBERS)

    @property
    def is_matlab(self) -> bool:
        return self.path.suffix.lower() == ".mat"


def parse_frame_range(text: str) -> range:
    """FIRST-LAST with both ends included, or one number. An end that is left out is open."""
    if (match := _RANGE.fullmatch(text)) and (match[1] or match[3]):
        first, last = match[1], match[3] if match[2] else match[1]
        if numbers := range(int(first or 0), int(last) + 1 if last else FRAME_NUMBERS):
            return numbers
    raise ValueError(f"{text!r} is no range of frame numbers: write FIRST-LAST, as in 0-99")


def choose_dump_target(path: Path, recording: Path, *, overwrite: bool, numbers: range | None) -> DumpTarget:
    """Raises InputError unless a dump may be written at `path`. It never takes the place of the recording."""
    path = Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib's raises for a name such as "~draft.mat")
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--dump {path}: end the name in .npz for NumPy, or in .mat for MATLAB and Octave")
    if path.is_dir():
        raise InputError(f"--dump {path} is a folder: name a file")
    if path.exists() and recording.expanduser().exists() and path.samefile(recording.expanduser()):
        raise InputError(f"--dump {path} is the recording itself: choose another name")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} already exists, and is kept: choose another name, or add --overwrite")
    nearest = next(folder for folder in path.absolute().parents if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"--dump {path}: {nearest} is not a folder that you can write in")
    return DumpTarget(path, overwrite) if numbers is None else DumpTarget(path, overwrite, numbers)
