"""NumPy's .npy and .npz files. Only their headers go through NumPy: nothing is unpickled, or loaded whole."""

import zipfile
from functools import partial
from pathlib import Path
from tokenize import TokenError

from numpy.lib import format as npy

from drivers.file.arrays import Opener, Variable, components, matrix_shape, stored_line


def is_npy(head: bytes) -> bool:
    return head.startswith(npy.MAGIC_PREFIX)


def npy_variables(path: Path) -> list[Variable]:
    return _variables("", lambda: path.open("rb"))


def npz_variables(archive: zipfile.ZipFile) -> list[Variable]:
    names = [name for name in archive.namelist() if name.endswith(".npy")]
    return [each for name in names for each in _variables(name.removesuffix(".npy"), partial(archive.open, name))]


def _variables(name: str, opener: Opener) -> list[Variable]:
    with opener() as stream:
        try:
            read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
            shape, is_fortran, dtype = read_header(stream)
        except (ValueError, SyntaxError, TokenError):
            raise ValueError("its NumPy header is damaged or cut short") from None
        offset = stream.tell()
    if not (found := components(dtype)):
        return []
    component, count = found
    shape = matrix_shape(shape[::-1] if is_fortran else shape)
    parts = tuple(stored_line(opener, offset, dtype, shape, field) for field in range(count))
    return [Variable(name, shape, component, parts)]
