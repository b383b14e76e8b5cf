"""Writing a level 5 MAT-file, which MATLAB, Octave and SciPy all load. `scipy.io.savemat` needs each array whole in
memory."""

import math
import struct
import tempfile
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from drivers.file import mat5_layout as layout
from testbed.recording.dump.spool import TEXT, Spool

MOST_VARIABLE_BYTES = (1 << 31) - 1024
"""The format's limit of 2 GB, less room for a variable's name and shape."""
_TILE_BYTES = 8 << 20
"""How much is transposed at a time. Reads then stay above 32 kB for the largest variable."""

_DESCRIPTION, _DESCRIPTION_BYTES = b"MATLAB 5.0 MAT-file, written by gocdm-testbed", 116
_HEADER = _DESCRIPTION.ljust(_DESCRIPTION_BYTES) + layout.LITTLE_ENDIAN_MARK.rjust(
    layout.HEADER_BYTES - _DESCRIPTION_BYTES, b"\0"
)
_TYPES = {name: number for number, name in layout.NUMBER_TYPES.items()}
_CLASSES = {name: number for number, name in layout.NUMBER_CLASSES.items()}


def variable_bytes(array: Spool) -> int:
    return array.size * array.dtype.itemsize


def write_mat(path: Path, arrays: Mapping[str, Spool]) -> None:
    with path.open("wb") as file:
        file.write(_HEADER)
        for name, array in arrays.items():
            _write_variable(file, name, array, path.parent)
            array.close()  # gives its room on the disk to the next


def _write_variable(file: IO[bytes], name: str, array: Spool, folder: Path) -> None:
    stored, flags = _storage(array.dtype)
    shape = array.shape if len(array.shape) > 1 else (*array.shape, 1)
    heading = (
        _element(_TYPES["u4"], struct.pack("<II", flags, 0))
        + _element(_TYPES["i4"], struct.pack(f"<{len(shape)}i", *shape))
        + _element(_TYPES["i1"], name.encode())
    )
    parts = (np.real, np.imag) if flags & layout.COMPLEX_FLAG else (np.real,)
    part_bytes = array.size * stored.itemsize
    part_type = layout.UTF16 if array.dtype == TEXT else _TYPES[stored.str[1:]]
    part_tag, padding = _tag(part_type, part_bytes), bytes(-part_bytes % layout.TAG_BYTES)
    file.write(_tag(layout.MATRIX, len(heading) + len(parts) * (len(part_tag) + part_bytes + len(padding))) + heading)
    for part in parts:
        file.write(part_tag)
        rows = (_characters(row) if array.dtype == TEXT else part(row) for row in array.rows())
        for piece in _column_major(rows, shape, stored, folder):
            file.write(piece.data)
        file.write(padding)


def _storage(dtype: np.dtype[Any]) -> tuple[np.dtype[Any], int]:
    """The type of the stored numbers, and the class and flags under which they load.

    Integers load as doubles, since MATLAB's own saturate and cannot be multiplied by complex numbers.
    """
    if dtype == TEXT:
        return np.dtype("<u2"), layout.CHAR_CLASS
    if dtype == np.bool_:
        return np.dtype("u1"), _CLASSES["u1"] | layout.LOGICAL_FLAG
    if dtype in (np.complex64, np.float32):
        return np.dtype("<f4"), _CLASSES["f4"] | (layout.COMPLEX_FLAG if dtype.kind == "c" else 0)
    return dtype, _CLASSES["f8"]


def _characters(row: NDArray[Any]) -> NDArray[Any]:
    """MATLAB pads strings with spaces. A character beyond 16 bits would need two places, so it becomes a "?"."""
    points = row.view("<i4")
    return np.select([points == 0, points > np.iinfo(np.uint16).max], [ord(" "), ord("?")], points)


def _column_major(
    rows: Iterator[NDArray[Any]], shape: tuple[int, ...], dtype: np.dtype[Any], folder: Path
) -> Iterator[NDArray[Any]]:
    """The array of these rows in MATLAB's order, in which the row index runs fastest, a piece at a time.

    Tiles of a few rows are transposed into a temporary file. A few columns of every tile then make a piece.
    """
    count, columns = shape[0], math.prod(shape[1:])
    if not count * columns:
        return
    tile_rows = max(_TILE_BYTES // (columns * dtype.itemsize), 1)
    tiles = [(first, min(tile_rows, count - first)) for first in range(0, count, tile_rows)]
    with tempfile.TemporaryFile(dir=folder) as scratch:
        for _, height in tiles:
            tile = np.empty((columns, height), dtype)
            for index, row in enumerate(islice(rows, height)):
                tile[:, index] = row.ravel(order="F")
            scratch.write(tile.data)
        step = max(_TILE_BYTES // (count * dtype.itemsize), 1)
        for column in range(0, columns, step):
            width = min(step, columns - column)
            piece = np.empty((width, count), dtype)
            for first, height in tiles:
                scratch.seek((first * columns + column * height) * dtype.itemsize)
                data = scratch.read(width * height * dtype.itemsize)
                piece[:, first : first + height] = np.frombuffer(data, dtype).reshape(width, height)
            yield piece


def _tag(kind: int, size: int) -> bytes:
    return struct.pack("<II", kind, size)


def _element(kind: int, data: bytes) -> bytes:
    return _tag(kind, len(data)) + data + bytes(-len(data) % layout.TAG_BYTES)
