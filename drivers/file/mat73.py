"""MATLAB's files of version 7.3, which are HDF5 with the axes reversed."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from drivers.file.arrays import Variable, components, matrix_shape, part_of
from drivers.file.dataset import CHUNK_SAMPLES

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_AFTER_MATLAB_HEADER = 512
_NOT_NUMBERS = (b"char", b"logical")


def is_hdf5(head: bytes) -> bool:
    return head.startswith((_SIGNATURE, b"MATLAB 7.3")) or head[_AFTER_MATLAB_HEADER:].startswith(_SIGNATURE)


def mat73_variables(path: Path, files: ExitStack) -> list[Variable]:
    try:
        import h5py
    except ImportError:
        raise ValueError(
            "it is a MATLAB 7.3 or HDF5 file, which needs the `mat` extra: pip install h5py. Or save it with -v7"
        ) from None
    variables: list[Variable] = []

    def visit(name: str, item: Any) -> None:
        # MATLAB keeps the contents of cells and objects under names that begin with #.
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.shape is None:
            return
        if (found := components(item.dtype)) and item.attrs.get("MATLAB_class") not in _NOT_NUMBERS:
            parts = tuple(partial(_line, item, field) for field in range(found[1]))
            variables.append(Variable(name.replace("/", "."), matrix_shape(item.shape), found[0], parts))

    try:
        files.enter_context(h5py.File(path, "r")).visititems(visit)
    except (OSError, RuntimeError, KeyError) as error:
        raise ValueError(f"it is a MATLAB 7.3 or HDF5 file that is truncated or damaged ({error})") from None
    return variables


def _line(item: Any, field: int, axis: int, index: int) -> Iterator[np.ndarray]:
    shape = matrix_shape(item.shape)
    for start in range(0, shape[axis], CHUNK_SAMPLES):
        places = [slice(start, start + CHUNK_SAMPLES), index][:: -1 if axis else 1]
        remaining = iter(places[2 - sum(length != 1 for length in item.shape) :])
        values = item[tuple(0 if length == 1 else next(remaining) for length in item.shape)]
        yield part_of(np.atleast_1d(values), field)
