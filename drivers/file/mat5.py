"""MATLAB's files of versions 5 to 7. SciPy loads a variable whole, which may be gigabytes, so they are streamed here.

A file is a row of elements, each a type, a length and its bytes. A matrix element holds elements in turn: flags,
dimensions, a name, all the real parts, and all the imaginary parts. A compressed element holds a matrix.
"""

import io
import struct
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from drivers.file.arrays import Opener, Variable, matrix_shape, stored_line

HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CLASSES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}
_STRUCTURE = 2
_IS_COMPLEX, _IS_LOGICAL = 0x800, 0x200
_DAMAGED = "it is a MATLAB file that is truncated or damaged"
_PIECE = 1 << 16


def is_mat(head: bytes) -> bool:
    return head.startswith(b"MATLAB") or head[124:128] in (b"\0\1IM", b"\1\0MI")


def mat5_variables(path: Path) -> list[Variable]:
    variables: list[Variable] = []
    size_bytes, place = path.stat().st_size, HEADER_BYTES
    with path.open("rb") as file, _naming_damage():
        order = "<" if file.read(HEADER_BYTES)[-2:] == b"IM" else ">"
        while place + 8 <= size_bytes:
            kind, length = struct.unpack(f"{order}II", file.read(8))
            if place + 8 + length > size_bytes:
                raise ValueError(_DAMAGED)
            if kind == _COMPRESSED:
                with _inflated(path, place + 8) as stream:
                    stream.seek(sys.maxsize)  # zlib's checksum is at the end
                variables += _Matrix(partial(_inflated, path, place + 8), order).variables(0)
            elif kind == _MATRIX:
                variables += _Matrix(lambda: path.open("rb"), order).variables(place)
            place = file.seek(length, io.SEEK_CUR)
    return [each for each in variables if each.name]  # MATLAB keeps its objects' data in an array with no name


@contextmanager
def _naming_damage() -> Iterator[None]:
    try:
        yield
    except (struct.error, KeyError, RecursionError, zlib.error):
        raise ValueError(_DAMAGED) from None


class _Matrix:
    def __init__(self, opener: Opener, order: str) -> None:
        self._opener, self._order = opener, order

    def variables(self, place: int) -> list[Variable]:
        """The numeric array at this place, or those in the fields of the structure there."""
        with self._opener() as stream:
            stream.seek(place)
            return list(self._walk(stream, "")) if self._tag(stream)[1] else []

    def _walk(self, stream: IO[bytes], name: str) -> Iterator[Variable]:
        (flags,) = struct.unpack_from(f"{self._order}I", self._element(stream))
        if flags & 0xFF not in (*_CLASSES, _STRUCTURE) or flags & _IS_LOGICAL:
            return
        shape = matrix_shape(np.frombuffer(self._element(stream), f"{self._order}i4")[::-1].tolist())
        name += self._element(stream).decode(errors="replace")
        if flags & 0xFF != _STRUCTURE:
            parts = (partial(self._line, stream.tell(), shape, index) for index in range(1 + bool(flags & _IS_COMPLEX)))
            yield Variable(name, shape, np.dtype(_CLASSES[flags & 0xFF]), tuple(parts))
        elif shape == (1, 1):
            (width,) = struct.unpack(f"{self._order}i", self._element(stream))
            names = self._element(stream)
            for start in range(0, len(names), max(width, 1)):
                field = names[start : start + width].partition(b"\0")[0].decode(errors="replace")
                room = self._tag(stream)[2]
                following = stream.tell() + room
                yield from self._walk(stream, f"{name}.{field}") if room else ()
                stream.seek(following)

    def _line(self, place: int, shape: tuple[int, ...], part: int, axis: int, index: int) -> Iterator[np.ndarray]:
        """MATLAB stores each part in the smallest type that holds it, so each has its own."""
        with self._opener() as stream, _naming_damage():
            stream.seek(place)
            kind, length, room = self._tag(stream)
            if part:
                stream.seek(stream.tell() + room)
                kind, length, room = self._tag(stream)
            offset = stream.tell()
        if kind not in _STORED or length != shape[0] * shape[1] * int(_STORED[kind][1]):
            raise ValueError(_DAMAGED)
        return stored_line(self._opener, offset, np.dtype(self._order + _STORED[kind]), shape)(axis, index)

    def _tag(self, stream: IO[bytes]) -> tuple[int, int, int]:
        """An element's type, its length, and the room that it takes. Up to 4 bytes share their 8 with a short tag."""
        (word,) = struct.unpack(f"{self._order}I", stream.read(4))
        if word >> 16:
            return word & 0xFFFF, word >> 16, 4
        (length,) = struct.unpack(f"{self._order}I", stream.read(4))
        return word, length, length + -length % 8

    def _element(self, stream: IO[bytes]) -> bytes:
        _, length, room = self._tag(stream)
        return stream.read(min(room, _PIECE))[:length]


class _Inflater(io.RawIOBase):
    """The bytes of a zlib stream that starts at `place` in a file. It seeks forwards only."""

    def __init__(self, path: Path, place: int) -> None:
        self._file = path.open("rb")
        self._file.seek(place)
        self._zlib, self._position = zlib.decompressobj(), 0

    def read(self, size: int = -1) -> bytes:
        data = bytearray()
        while len(data) < size and not self._zlib.eof:
            packed = self._zlib.unconsumed_tail or self._file.read(_PIECE)
            piece = self._zlib.decompress(packed, size - len(data))
            if not packed and not piece:
                break
            data += piece
        self._position += len(data)
        return bytes(data)

    def seek(self, position: int, whence: Any = io.SEEK_SET) -> int:
        while self._position < position and self.read(min(position - self._position, 16 * _PIECE)):
            pass
        return self._position

    def tell(self) -> int:
        return self._position

    def close(self) -> None:
        self._file.close()
        super().close()


def _inflated(path: Path, place: int) -> IO[bytes]:
    return cast(IO[bytes], _Inflater(path, place))
