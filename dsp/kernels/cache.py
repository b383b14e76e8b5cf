"""Where compiled kernels are kept. This module does not import Numba, so asking `is_cached` is quick.

Numba notices a change to a kernel's own file, but not to the file of a kernel that it calls, so after an upgrade it
would run old code. Each package's kernels therefore go in a folder named after all the sources that they can reach.
"""

import contextlib
import hashlib
import os
import shutil
import sys
import tempfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path

_DSP = Path(__file__).resolve().parent.parent
_CALLS = {"receive": ("detect", "frame")}
"""The packages whose kernels or constants a package's kernels use, besides dsp.kernels."""
_READY = "ready"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _roots() -> list[Path]:
    """Places for the cache, best first."""
    own = f"gocdm-{_digest(str(_DSP))}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / own]
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return [_DSP / "__pycache__", Path(user) / own]


@cache
def folder(package: str) -> Path | None:
    """The cache folder for the kernels of `dsp.<package>`, or None if nowhere can be written."""
    packages = "kernels", package, *_CALLS.get(package, ())
    sources = sorted(path for name in packages for path in (_DSP / name).rglob("*.py"))
    if (numba := find_spec("numba")) and numba.origin:
        sources.append(Path(numba.origin))
    stamp = _digest(repr([(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in sources]))
    for root in _roots():
        path = root / f"{package}-{sys.implementation.cache_tag}-{stamp}"
        with contextlib.suppress(OSError):
            path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=path).close()
            return path
    return None


def is_cached() -> bool:
    """Whether the receiver's kernels have been compiled, so that starting it takes a second and not a minute."""
    path = folder("receive")
    return path is not None and (path / _READY).exists()


def mark_cached() -> None:
    """Note that the receiver's kernels are compiled, and clear away those of earlier versions."""
    path = folder("receive")
    if path is None or is_cached():
        return
    with contextlib.suppress(OSError):
        (path / _READY).touch()
        for other in path.parent.glob(f"*-{sys.implementation.cache_tag}-*"):
            if other != folder(other.name.partition("-")[0]):
                shutil.rmtree(other)
