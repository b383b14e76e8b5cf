"""Writing a channel in the layout of uwa-channels, as MATLAB 7.3, a piece at a time."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drivers.file import mat5_layout
from drivers.measured.arrays import import_h5py
from dsp.arrays import ComplexArray, FloatArray

_VERSION = 1.0
_USER_BLOCK_BYTES = 512
_BANNER = b"MATLAB 7.3 MAT-file, Created by: gocdm-testbed HDF5 schema 1.00 ."
_VERSION_MARK = b"\0\2IM"
_PAIR = np.dtype([("real", "<f4"), ("imag", "<f4")])


def write_channel(
    path: Path,
    shape: tuple[int, int],
    responses: Iterable[tuple[int, ComplexArray]],
    phase_name: str,
    phase_samples: int,
    phases: Iterable[tuple[int, FloatArray]],
    structures: Mapping[str, Mapping[str, ArrayLike]],
) -> None:
    """One hydrophone's `responses` (snapshots, taps) and `phases`, as pieces with the index at which each starts.

    What no piece covers is zero. `structures` has `params`, and whatever else is to be kept.
    """
    with import_h5py().File(path, "w", userblock_size=_USER_BLOCK_BYTES) as file:
        _of_class(file.create_dataset("version", data=[[_VERSION]]), "double")
        for name, fields in structures.items():
            group = _of_class(file.create_group(name), "struct")
            for field, value in fields.items():
                _of_class(group.create_dataset(field, data=np.atleast_2d(np.array(value, float)).T), "double")
        stored = _of_class(file.create_dataset("h_hat", (shape[0], 1, shape[1]), _PAIR), "single")
        for first, taps in responses:
            stored[first : first + len(taps)] = taps.view(_PAIR)[:, None]
        stored = _of_class(file.create_dataset(phase_name, (phase_samples, 1), "<f8"), "double")
        for first, radians in phases:
            stored[first : first + len(radians)] = radians[:, None]
    with path.open("r+b") as header:
        header.write(_BANNER.ljust(mat5_layout.HEADER_BYTES - 12) + bytes(8) + _VERSION_MARK)


def _of_class(item: Any, name: str) -> Any:
    item.attrs["MATLAB_class"] = np.bytes_(name)
    return item
