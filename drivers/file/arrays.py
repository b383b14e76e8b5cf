"""Samples kept as an array, by NumPy or MATLAB: which variable holds them, and which way round."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import IO

import numpy as np

from drivers.file.dataset import CHUNK_SAMPLES, MAX_CHANNELS, Choices
from drivers.file.datatypes import datatype_of, full_scale, real_valued
from drivers.file.metadata import Capture, Metadata
from drivers.radio import Chunk

Opener = Callable[[], AbstractContextManager[IO[bytes]]]
Line = Callable[[int, int], Iterator[np.ndarray]]
"""Given an axis and an index on the other axis, the values along it in blocks of `CHUNK_SAMPLES`."""

_RATE = re.compile(r"fs|f_s|sr|(base_?band_?)?(samp(le|ling)?_?)?rate|samp(le|ling)?_?freq(uency)?")
_FREQUENCY = re.compile(r"fc|f_c|(base_?band_?)?(input_?)?(cent(er|re)|carrier)_?(freq(uency)?)?")
_RECEIVED = re.compile(r"rx|rec(eived|v|ord)|capture", re.IGNORECASE)
_SHORTEST = 1000  # no frame has fewer samples
_MOST_LISTED = 20  # names in a message


@dataclass(frozen=True)
class Storage:
    """Where an array lies in the stream that `opener` gives. `shape` keeps its axes of length 1, and `locate(part)` is
    the offset and the type of its real (0) or imaginary (1) parts."""

    shape: tuple[int, ...]
    opener: Opener
    locate: Callable[[int], tuple[int, np.dtype]]


@dataclass(frozen=True)
class Variable:
    """A numeric array with its axes in storage order, the last one fastest. `parts` reads it: one `Line` if it is real,
    and one each for the real and the imaginary part if it is complex."""

    name: str
    shape: tuple[int, ...]
    component: np.dtype
    parts: tuple[Line, ...]
    storage: Storage | None = None

    @property
    def is_complex(self) -> bool:
        return len(self.parts) == 2

    @property
    def last_name(self) -> str:
        """Without the structures that it lies in, and in lower case."""
        return self.name.rpartition(".")[2].lower()


def matrix_shape(shape: Sequence[int]) -> tuple[int, ...]:
    """Without axes of length 1, but with two at least."""
    kept = tuple(length for length in shape if length != 1)
    return (1,) * (2 - len(kept)) + kept


def stored_line(opener: Opener, offset: int, dtype: np.dtype, shape: tuple[int, ...], field: int = 0) -> Line:
    """The lines of a matrix that lies in a stream from `offset` on, with its own stream for each. Of values that have a
    real and an imaginary part, `field` picks one."""

    def line(axis: int, index: int) -> Iterator[np.ndarray]:
        step = shape[1] if axis == 0 else 1
        with opener() as stream:
            stream.seek(offset + (index * shape[1] * dtype.itemsize if axis else 0))
            for start in range(0, shape[axis], CHUNK_SAMPLES):
                size = min(CHUNK_SAMPLES, shape[axis] - start) * step * dtype.itemsize
                if len(data := stream.read(size)) < size:
                    raise ValueError("it is truncated: it ends before its array does")
                yield part_of(np.frombuffer(data, dtype)[0 if axis else index :: step], field)

    return line


def part_of(values: np.ndarray, field: int) -> np.ndarray:
    if values.dtype.names:
        return values[values.dtype.names[field]]
    return values.imag if field else values.real


def components(dtype: np.dtype) -> tuple[np.dtype, int] | None:
    """The type of a value's parts and their number, 1 or 2; None if it is no number."""
    parts = [dtype[name] for name in dtype.names] if dtype.names else [np.empty(0, dtype).real.dtype]
    if len(set(parts)) != 1 or parts[0].kind not in "iuf" or (dtype.names and len(parts) != 2):
        return None
    return parts[0], 2 if dtype.kind == "c" else len(parts)


class ArrayDataset:
    """The longer axis is time. The other counts the channels of a complex array, and I and Q of a real one."""

    def __init__(self, format: str, variables: list[Variable], choices: Choices) -> None:
        self._variable, warnings = _choose(variables, choices.variable)
        variable, self._in_turn = self._variable, False
        what = f"its array {variable.name}".strip()
        if len(variable.shape) > 2 or min(variable.shape) > MAX_CHANNELS:
            raise ValueError(f"{what} has the shape {variable.shape}: save the samples as one row or column")
        self._axis = int(np.argmax(variable.shape))
        channels, datatype = variable.shape[1 - self._axis], datatype_of(variable.component)
        if not variable.is_complex:
            self._in_turn = channels == 1
            if channels > 2:
                raise real_valued(what)
            if self._in_turn and not choices.datatype:
                raise real_valued(what, f". If it holds I and Q in turn, add --datatype {datatype.name}")
            channels = 1
        self._component = variable.component
        if (asked := choices.datatype) and asked.name != datatype.name:
            if asked.is_integer and datatype.is_integer and asked.sample_bytes == datatype.sample_bytes:
                warnings += (f"states the datatype {datatype.name}: --datatype overrides it with {asked.name}",)
                datatype, self._component = asked, asked.component
            else:
                held = f"complex{16 * self._component.itemsize}" if not datatype.is_integer else datatype.name
                held = held if variable.is_complex else self._component.name
                warnings += (f"is a {format} file whose array is {held}, and is read so: --datatype is not used",)
        capture = Capture(frequency_hz=_scalar(variables, _FREQUENCY))
        self.metadata = Metadata(
            datatype,
            _scalar(variables, _RATE),
            channels=channels,
            captures=(capture,),
            format=format,
            warnings=warnings,
        )

    def count_samples(self) -> int:
        return self._variable.shape[self._axis] // (2 if self._in_turn else 1)

    def chunks(self, channel: int) -> Iterator[Chunk]:
        parts, axis = self._variable.parts, self._axis
        if self._in_turn:
            pairs = ((block[: len(block) - 1 : 2], block[1::2]) for block in parts[0](axis, 0))
        elif self._variable.is_complex:
            pairs = (pair for pair in zip(parts[0](axis, channel), parts[1](axis, channel), strict=True))
        else:
            pairs = (pair for pair in zip(parts[0](axis, 0), parts[0](axis, 1), strict=True))
        for pair in pairs:
            values = np.stack(pair, axis=1, dtype=self._variable.component, casting="unsafe").view(self._component)
            yield Chunk(full_scale(values).view(np.complex64).ravel())


def _choose(variables: list[Variable], name: str | None) -> tuple[Variable, tuple[str, ...]]:
    """The variable that holds the samples, and a warning if it was picked from several."""
    long = [each for each in variables if max(each.shape) >= _SHORTEST] or variables
    by_name = {each.last_name: each for each in long if not each.is_complex}
    if (i := by_name.get("i")) and (q := by_name.get("q")) and i.shape == q.shape:
        long = [*long, Variable(f"{i.name},{q.name}", i.shape, i.component, i.parts + q.parts)]
    listing = ", ".join(each.name for each in long[:_MOST_LISTED])
    if not long:
        raise ValueError("it holds no array of numbers, except perhaps in a cell or an object: save the array itself")
    if name is not None:
        if chosen := next((each for each in (*variables, *long) if each.name == name.strip()), None):
            return chosen, ()
        raise ValueError(f"it has no array {name!r}" + (f", but {listing}" if listing else ": leave out --variable"))
    likely = [each for each in long if each.is_complex] or [each for each in long if 2 in each.shape] or long
    if len(likely) == 1:
        return likely[0], ()
    if len(received := [each for each in likely if _RECEIVED.search(each.name)]) == 1:
        return received[0], (f"holds the arrays {listing}: {received[0].name} is read, and --variable picks another",)
    raise ValueError(f"it holds the arrays {listing}: name the one that was received with --variable")


def _scalar(variables: list[Variable], pattern: re.Pattern[str]) -> float | None:
    """The positive number of that name, if there is just one."""
    named = [
        each for each in variables if each.shape == (1, 1) and pattern.fullmatch(each.last_name.removesuffix("_hz"))
    ]
    values = {float(block[0]) for each in named for block in each.parts[0](1, 0)}
    return value if len(values) == 1 and 0 < (value := values.pop()) < math.inf else None
