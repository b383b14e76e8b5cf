"""Shared memory that carries batches of frames to a helper, and their outcomes back."""

import mmap
import os
import pickle
import tempfile
from typing import IO, Any

from dsp.frame.layout import FrameFormat, Training
from dsp.receive.helpers import QUEUED
from dsp.settings import ReceiverSettings

SLOT_BYTES = 1 << 24
_MOST_KNOWN = 1024
"""Formats and settings that are remembered. A night's sweep has more."""

_pickled: dict[object, bytes] = {}
_known: dict[bytes, object] = {}


def _remember(value: object, data: bytes) -> None:
    if len(_known) >= _MOST_KNOWN:
        _pickled.clear()
        _known.clear()
    _pickled[value], _known[data] = data, value


def _recalled(data: bytes) -> object:
    if (value := _known.get(data)) is None:
        _remember(value := pickle.loads(data), data)
    return value


def _as_known(value: object) -> tuple[Any, ...]:
    """A format keys a dozen caches in every frame, which are quick only if it is the very same object each time."""
    if (data := _pickled.get(value)) is None:
        _remember(value, data := pickle.dumps(value))
    return _recalled, (data,)


class _Pickler(pickle.Pickler):
    dispatch_table = dict.fromkeys((FrameFormat, Training, ReceiverSettings), _as_known)


def shared_file() -> IO[bytes]:
    """A file with no name and room for the slots. Writing to a mapped hole would end the process if the disk were
    full, so it lies in memory or has no holes."""
    if hasattr(os, "memfd_create"):
        in_memory = os.fdopen(os.memfd_create("frames"), "r+b")
        in_memory.truncate(QUEUED * SLOT_BYTES)
        return in_memory
    on_disk = tempfile.TemporaryFile()  # noqa: SIM115
    on_disk.write(bytes(QUEUED * SLOT_BYTES))
    on_disk.flush()
    return on_disk


class Slot:
    """One of the `QUEUED` parts of a `shared_file`."""

    def __init__(self, descriptor: int, index: int) -> None:
        self.index, self._memory = index, mmap.mmap(descriptor, SLOT_BYTES, offset=index * SLOT_BYTES)

    def write(self, value: object) -> None:
        """Raises ValueError if it does not fit."""
        self._memory.seek(0)
        _Pickler(self._memory, pickle.HIGHEST_PROTOCOL).dump(value)

    def read(self) -> Any:
        return pickle.loads(self._memory)
