"""Starting a fresh interpreter that imports what this one does."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from testbed.shadowing import ours_first

_ONE_THREAD = {f"{name}_THREADS": "1" for name in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM")}
"""For the environment. A BLAS would start a thread on each core, and each spins for a while before it sleeps."""
_HEAP = {"MALLOC_MMAP_THRESHOLD_": str(1 << 23), "MALLOC_TRIM_THRESHOLD_": str(1 << 24)}
"""Left to itself, glibc comes to keep the freed arrays of long frames too, which adds a twentieth to the memory."""


def keep_to_one_thread() -> None:
    """Before NumPy is imported, in a process that leaves the work to others."""
    os.environ.update(_ONE_THREAD)


def run_module(module: str, *arguments: str, **options: Any) -> subprocess.Popen[bytes]:
    """`python -m module`, with these options of `Popen`. It is never a fork, and needs no `__main__` guard in the
    user's script. It has a session of its own, so Ctrl-C reaches only the foreground process."""
    search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in ours_first(sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        env=_HEAP | os.environ | _ONE_THREAD | {"PYTHONPATH": search_path},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        **options,
    )
