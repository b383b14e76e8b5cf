"""An array that grows on disk."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

TEXT = np.dtype("<U1")
"""The type of an array with a string in each row. Its last axis counts characters."""


class Spool:
    """Rows wait in a temporary file in `folder`, since the number of rows and their greatest shape are known only at
    the end. Each has `axes` axes, and is padded with zeros to that shape."""

    def __init__(self, folder: Path, dtype: DTypeLike, axes: int) -> None:
        self.dtype = np.dtype(dtype).newbyteorder("<")
        self._row_shape = (0,) * axes
        self._count = 0
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    @property
    def shape(self) -> tuple[int, ...]:
        return self._count, *self._row_shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def append(self, value: ArrayLike) -> None:
        row = np.asarray(list(value) if isinstance(value, str) else value, self.dtype)
        self._row_shape = tuple(max(pair) for pair in zip(self._row_shape, row.shape, strict=True))
        self._file.write(np.array(row.shape, np.int64).tobytes())
        self._file.write(row.tobytes())
        self._count += 1

    def rows(self) -> Iterator[NDArray[Any]]:
        self._file.seek(0)
        for _ in range(self._count):
            shape = tuple(self._read(np.dtype(np.int64), len(self._row_shape)).tolist())
            row = self._read(self.dtype, math.prod(shape)).reshape(shape)
            if shape != self._row_shape:
                row, short = np.zeros(self._row_shape, self.dtype), row
                row[tuple(map(slice, shape))] = short
            yield row

    def close(self) -> None:
        with suppress(OSError):  # on a full disk, for bytes that are no longer wanted
            self._file.close()

    def _read(self, dtype: np.dtype[Any], count: int) -> NDArray[Any]:
        return np.frombuffer(self._file.read(count * dtype.itemsize), dtype)
