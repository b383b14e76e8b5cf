"""Print the path of the newest Python on this machine: of those on PATH, those of pyenv, and those beside this one."""

import os
import re
import subprocess
import sys
from pathlib import Path

# It prints nothing for a Python that Numba has no wheels for, and fails for one that cannot make a virtual environment.
_PROBE = """
import ensurepip, sys, sysconfig, venv
is_usual = sys.implementation.name == "cpython" and not sysconfig.get_config_var("Py_GIL_DISABLED")
if is_usual and sys.version_info.releaselevel == "final":
    print(*sys.version_info[:3])
"""


def candidates() -> list[Path]:
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv") / "versions"
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("*/bin"), *Path(sys.base_prefix).parent.glob("*/bin")]
    files = (file for folder in folders for file in folder.glob("python3*"))
    return list(dict.fromkeys(file for file in files if re.fullmatch(r"python3(\.\d+)?", file.name)))


def version(python: Path) -> tuple[int, ...]:
    """Empty for one that is of no use, such as pyenv's stand-in for a version that is not selected."""
    try:
        return tuple(map(int, subprocess.run([python, "-c", _PROBE], capture_output=True).stdout.split()))
    except OSError:
        return ()


if __name__ == "__main__":
    print(max([Path(sys.executable), *candidates()], key=version))
