"""Writing NumPy's .npz a row at a time. `numpy.savez` needs each array whole in memory."""

import zipfile
from collections.abc import Mapping
from pathlib import Path

from numpy.lib import format as npy

from testbed.recording.dump.spool import TEXT, Spool


def write_npz(path: Path, arrays: Mapping[str, Spool]) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in arrays.items():
            descr, shape = array.dtype.str, array.shape
            if array.dtype == TEXT:
                descr, shape = f"<U{max(shape[-1], 1)}", shape[:-1]
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array_header_1_0(member, {"descr": descr, "fortran_order": False, "shape": shape})
                for row in array.rows():
                    member.write(row.tobytes())
            array.close()  # gives its room on the disk to the next
