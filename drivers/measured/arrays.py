"""The arrays of a MATLAB file of any version, of which any part can be read without the rest."""

import math
import shutil
import tempfile
import zlib
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import IO, Any, Protocol

import numpy as np

from drivers.file.arrays import Storage, components, part_of
from drivers.file.mat5 import mat5_variables

_DAMAGED = "it is a MATLAB file that is truncated or damaged"
_SHORT_ROW_BYTES = 4096
"""Rows that are shorter are read whole, since the disk would fetch as much for any part of one."""


class Array(Protocol):
    """Its axes are in storage order, the reverse of MATLAB's."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def read(self, rows: slice, *rest: int | slice) -> np.ndarray:
        """As NumPy would index it. `rest` must pick values that lie side by side."""


class _Hdf5Array:
    """MATLAB keeps a complex array as pairs. Other programs keep `parts`, a real and an imaginary dataset."""

    def __init__(self, *parts: Any) -> None:
        self._parts = parts
        self.shape: tuple[int, ...] = parts[0].shape or (1,)

    def read(self, rows: slice, *rest: int | slice) -> np.ndarray:
        try:
            parts = [np.atleast_1d(each[(rows, *rest) if each.shape else ()]) for each in self._parts]
        except OSError as error:
            raise ValueError(f"{_DAMAGED} ({error})") from None
        return _joined([part_of(parts[0], field) for field in range(2)] if parts[0].dtype.names else parts)


class _Mat5Array:
    def __init__(self, storage: Storage, parts: int, files: ExitStack) -> None:
        self._storage, self._parts, self._files = storage, parts, files
        self.shape = storage.shape

    def read(self, rows: slice, *rest: int | slice) -> np.ndarray:
        width, (first, end, _) = math.prod(self.shape[1:]), rows.indices(self.shape[0])
        picked = np.arange(width).reshape(self.shape[1:])[rest]
        column, parts = int(picked.flat[0]), []
        for offset, dtype in self._places:
            if picked.size == width or width * dtype.itemsize < _SHORT_ROW_BYTES:
                values = self._fill(np.empty((end - first, width), dtype), offset + first * width * dtype.itemsize)
                values = values[:, column : column + picked.size]
            else:
                values = np.empty((end - first, picked.size), dtype)
                for row, into in enumerate(values, first):
                    self._fill(into, offset + (row * width + column) * dtype.itemsize)
            parts.append(values.reshape(-1, *picked.shape))
        return _joined(parts)

    @cached_property
    def _places(self) -> list[tuple[int, np.dtype]]:
        return [self._storage.locate(part) for part in range(self._parts)]

    @cached_property
    def _file(self) -> IO[bytes]:
        """A compressed variable can only be read from its start, so it is inflated into a temporary file."""
        stream = self._files.enter_context(self._storage.opener())
        if stream.seekable():
            return stream
        inflated = self._files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        try:
            shutil.copyfileobj(stream, inflated)
        except zlib.error:
            raise ValueError(_DAMAGED) from None
        except OSError as error:
            raise ValueError(
                f"it is compressed, and cannot be inflated in {tempfile.gettempdir()} ({error.strerror}): "
                "point TMPDIR at a disk with room, or save it with -v7.3"
            ) from None
        return inflated

    def _fill(self, values: np.ndarray, offset: int) -> np.ndarray:
        self._file.seek(offset)
        if self._file.readinto(values) < values.nbytes:  # type: ignore[attr-defined]
            raise ValueError(_DAMAGED)
        return values


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    if len(parts) == 1:
        return parts[0]
    values = np.empty(parts[0].shape, np.complex64)
    values.real, values.imag = parts
    return values


def mat5_arrays(path: Path, files: ExitStack) -> dict[str, Array]:
    """By name, with a dot before a structure's field."""
    variables = mat5_variables(path, verify=False)
    return {each.name: _Mat5Array(each.storage, len(each.parts), files) for each in variables if each.storage}


def import_h5py() -> Any:
    try:
        import h5py
    except ImportError:
        raise ValueError("a MATLAB 7.3 file needs the `mat` extra: pip install h5py") from None
    return h5py


def hdf5_arrays(path: Path, files: ExitStack) -> dict[str, Array]:
    h5py, found = import_h5py(), {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None and components(item.dtype):
            found[name.replace("/", ".")] = item

    try:
        files.enter_context(h5py.File(path, "r")).visititems(visit)
    except (OSError, RuntimeError, KeyError) as error:
        raise ValueError(f"{_DAMAGED} ({error})") from None
    # An empty array is stored as its shape, and MATLAB's own bookkeeping under names that begin with #.
    found = {name: item for name, item in found.items() if "MATLAB_empty" not in item.attrs and name[0] != "#"}
    arrays: dict[str, Array] = {name: _Hdf5Array(item) for name, item in found.items()}
    for name, real in found.items():
        whole, _, part = name.rpartition(".")
        if part == "real" and (imag := found.get(f"{whole}.imag")) and imag.shape == real.shape:
            arrays[whole] = _Hdf5Array(real, imag)
    return arrays
