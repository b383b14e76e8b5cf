"""Starting a fresh interpreter that imports what this one does."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from testbed.shadowing import ours_first

_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def run_module(module: str, *arguments: str, **options: Any) -> subprocess.Popen[bytes]:
    """`python -m module`, with these options of `Popen`. It is never a fork, and needs no `__main__` guard in the
    user's script. It has a session of its own, so Ctrl-C reaches only the foreground process."""
    search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in ours_first(sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        env=os.environ | dict.fromkeys(_ONE_THREAD, "1") | {"PYTHONPATH": search_path},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        **options,
    )
