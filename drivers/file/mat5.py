"""MATLAB's files of versions 5 to 7. SciPy loads a variable whole, which may be gigabytes, so they are streamed here.

A file is a row of elements, each a type, a length and its bytes. A matrix element holds elements in turn: flags,
dimensions, a name, all the real parts, and all the imaginary parts. A compressed element holds a matrix.
"""

import io
import math
import struct
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple, cast

import numpy as np

from drivers.file import mat5_layout as layout
from drivers.file.arrays import Opener, Storage, Variable, matrix_shape, stored_line

_DAMAGED = "it is a MATLAB file that is truncated or damaged"
_READ_BYTES = 1 << 16
"""Read at a time, and the most that is kept of a name or a shape, whatever length a damaged tag gives it."""
_SKIP_BYTES = 1 << 20
"""Inflated at a time, and thrown away, in a seek."""


def is_mat(head: bytes) -> bool:
    header, marks = head[: layout.HEADER_BYTES], (layout.LITTLE_ENDIAN_MARK, layout.BIG_ENDIAN_MARK)
    return head.startswith(b"MATLAB") or (len(header) == layout.HEADER_BYTES and header.endswith(marks))


def mat5_variables(path: Path, *, verify: bool = True) -> list[Variable]:
    """To `verify` compressed variables takes a pass through each."""
    variables: list[Variable] = []
    size_bytes, place = path.stat().st_size, layout.HEADER_BYTES
    with path.open("rb") as file, _naming_damage():
        order = "<" if file.read(layout.HEADER_BYTES)[-2:] == b"IM" else ">"
        while (start := place + layout.TAG_BYTES) <= size_bytes:
            kind, length = struct.unpack(f"{order}II", file.read(layout.TAG_BYTES))
            if start + length > size_bytes:
                raise ValueError(_DAMAGED)
            if kind == layout.COMPRESSED:
                with _inflated(path, start) as stream:
                    stream.seek(sys.maxsize if verify else 0)  # zlib's checksum is at the end
                variables += _Matrix(partial(_inflated, path, start), order).variables(0)
            elif kind == layout.MATRIX:
                variables += _Matrix(lambda: path.open("rb"), order).variables(place)
            place = file.seek(length, io.SEEK_CUR)
    return [each for each in variables if each.name]  # MATLAB keeps its objects' data in an array with no name


@contextmanager
def _naming_damage() -> Iterator[None]:
    try:
        yield
    except (struct.error, KeyError, RecursionError, zlib.error):
        raise ValueError(_DAMAGED) from None


class _Tag(NamedTuple):
    """An element's type, the length of its data, and the room that the data takes with its padding."""

    kind: int
    length: int
    room: int


class _Matrix:
    def __init__(self, opener: Opener, order: str) -> None:
        self._opener, self._order = opener, order

    def variables(self, place: int) -> list[Variable]:
        """The numeric array at this place, or those in the fields of the structure there."""
        with self._opener() as stream:
            stream.seek(place)
            return list(self._walk(stream, "")) if self._tag(stream).length else []

    def _walk(self, stream: IO[bytes], name: str) -> Iterator[Variable]:
        (flags,) = struct.unpack_from(f"{self._order}I", self._element(stream))
        array_class = flags & layout.CLASS_MASK
        if array_class not in (*layout.NUMBER_CLASSES, layout.STRUCTURE_CLASS) or flags & layout.LOGICAL_FLAG:
            return
        axes = tuple(np.frombuffer(self._element(stream), f"{self._order}i4")[::-1].tolist())
        shape = matrix_shape(axes)
        name += self._element(stream).decode(errors="replace")
        if array_class != layout.STRUCTURE_CLASS:
            part_count = 2 if flags & layout.COMPLEX_FLAG else 1
            storage = Storage(axes, self._opener, partial(self._locate, stream.tell(), math.prod(axes)))
            parts = (partial(self._line, storage, index) for index in range(part_count))
            yield Variable(name, shape, np.dtype(layout.NUMBER_CLASSES[array_class]), tuple(parts), storage)
        elif shape == (1, 1):
            (width,) = struct.unpack(f"{self._order}i", self._element(stream))
            names = self._element(stream)
            for start in range(0, len(names), max(width, 1)):
                field = names[start : start + width].partition(b"\0")[0].decode(errors="replace")
                room = self._tag(stream).room
                following = stream.tell() + room
                yield from self._walk(stream, f"{name}.{field}") if room else ()
                stream.seek(following)

    def _line(self, storage: Storage, part: int, axis: int, index: int) -> Iterator[np.ndarray]:
        return stored_line(self._opener, *storage.locate(part), matrix_shape(storage.shape))(axis, index)

    def _locate(self, place: int, count: int, part: int) -> tuple[int, np.dtype]:
        """MATLAB stores each part in the smallest type that holds it, so each has its own."""
        with self._opener() as stream, _naming_damage():
            stream.seek(place)
            kind, length, room = self._tag(stream)
            if part:
                stream.seek(stream.tell() + room)
                kind, length, room = self._tag(stream)
            offset = stream.tell()
        stored = layout.NUMBER_TYPES.get(kind)
        if stored is None or length != count * np.dtype(stored).itemsize:
            raise ValueError(_DAMAGED)
        return offset, np.dtype(self._order + stored)

    def _tag(self, stream: IO[bytes]) -> _Tag:
        """Up to 4 bytes share their 8 with a short tag."""
        (word,) = struct.unpack(f"{self._order}I", stream.read(4))
        if word >> 16:
            return _Tag(kind=word & 0xFFFF, length=word >> 16, room=4)
        (length,) = struct.unpack(f"{self._order}I", stream.read(4))
        return _Tag(kind=word, length=length, room=length + -length % layout.TAG_BYTES)

    def _element(self, stream: IO[bytes]) -> bytes:
        _, length, room = self._tag(stream)
        return stream.read(min(room, _READ_BYTES))[:length]


class _Inflater(io.RawIOBase):
    """The bytes of a zlib stream that starts at `place` in a file. It seeks forwards only."""

    def __init__(self, path: Path, place: int) -> None:
        self._file = path.open("rb")
        self._file.seek(place)
        self._zlib, self._position = zlib.decompressobj(), 0

    def read(self, size: int = -1) -> bytes:
        data = bytearray()
        while len(data) < size and not self._zlib.eof:
            packed = self._zlib.unconsumed_tail or self._file.read(_READ_BYTES)
            piece = self._zlib.decompress(packed, size - len(data))
            if not packed and not piece:
                break
            data += piece
        self._position += len(data)
        return bytes(data)

    def seek(self, position: int, whence: Any = io.SEEK_SET) -> int:
        while self._position < position and self.read(min(position - self._position, _SKIP_BYTES)):
            pass
        return self._position

    def tell(self) -> int:
        return self._position

    def close(self) -> None:
        self._file.close()
        super().close()


def _inflated(path: Path, place: int) -> IO[bytes]:
    return cast(IO[bytes], _Inflater(path, place))
