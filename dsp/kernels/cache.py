"""Where compiled kernels are kept. This module does not import Numba, so asking `is_cached` is quick.

Numba notices a change to a kernel's own file, but not to the file of a kernel that it calls, so after an upgrade it
would run old code. Each module's kernels therefore go in a folder named after the text of all the sources that they
can be made from.
"""

import contextlib
import hashlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path

_DSP = Path(__file__).resolve().parent.parent
_IMPORT = re.compile(r"^from dsp\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
CORE = "core"
"""The set of kernels that every run needs."""
_RECEIVER = "receive.receiver"
_KEPT_S = 86_400
"""Kernels of other versions are kept this long, so that going back to another branch does not compile them again."""


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _roots() -> list[Path]:
    """Places for the cache, best first."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "gocdm-kernels"]
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return [_DSP / "__pycache__" / "kernels", Path(user) / f"gocdm-{_digest(str(_DSP))}"]


@cache
def _source(module: str) -> Path:
    path = _DSP.joinpath(*module.split("."))
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


@cache
def _text(module: str) -> str:
    return _source(module).read_text(encoding="utf-8")


@cache
def _imports(module: str) -> list[tuple[str, bool]]:
    """The modules of `dsp` that this one imports at its top level, and whether it takes a constant from each."""
    found = []
    for parent, listed in _IMPORT.findall(_text(module)):
        names = re.findall(r"\w+", listed)
        children = [f"{parent}.{name}" for name in names] if _source(parent).stem == "__init__" else []
        found.append((parent, any(name.isupper() for name in names)))
        found += [(child, True) for child in children if _source(child).exists()]
    return found


@cache
def _has_kernels(module: str) -> bool:
    return module.startswith("kernels") or any(_has_kernels(other) for other, _ in _imports(module))


def _modules_in(package: Path, prefix: str = "") -> Iterator[str]:
    for entry in os.scandir(package):
        if entry.name.endswith(".py"):
            yield prefix + entry.name.removesuffix(".py")
        elif entry.is_dir() and entry.name != "__pycache__":  # which may hold thousands of kernels
            yield from _modules_in(Path(entry), f"{prefix}{entry.name}.")


def _compiled_from(module: str) -> list[str]:
    """The modules that this one's kernels can take code or constants from. For the receiver, all of `dsp`."""
    if module == _RECEIVER:
        return list(_modules_in(_DSP))
    reached = [module]
    for name in reached:
        for other, gives_constant in _imports(name):
            if other not in reached and (gives_constant or _has_kernels(other)):
                reached.append(other)
    return reached


@cache
def _compiler() -> str:
    """Numba's version, and the setting that changes its code."""
    numba = find_spec("numba")
    installed = Path(numba.origin).parent.parent.glob("numba-*") if numba and numba.origin else []
    return f"{sorted(path.name for path in installed)} {os.environ.get('NUMBA_BOUNDSCHECK')}"


@cache
def folder(module: str) -> Path | None:
    """The cache folder for the kernels of `dsp.<module>`, or None if nowhere can be written."""
    stamp = _digest(_compiler() + "".join(_text(name) for name in sorted(_compiled_from(module))))
    for root in _roots():
        path = root / f"{module}-{sys.implementation.cache_tag}-{stamp}"
        with contextlib.suppress(OSError):
            path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=path).close()
            return path
    return None


def can_cache() -> bool:
    return folder(_RECEIVER) is not None


def is_cached(kernel_sets: Iterable[str] = (CORE,)) -> bool:
    """Whether these sets of the receiver's kernels have been compiled."""
    path = folder(_RECEIVER)
    return path is not None and all((path / name).exists() for name in kernel_sets)


def mark_cached(kernel_sets: Collection[str] = (CORE,)) -> None:
    """Note that they have, and clear away the kernels of earlier versions."""
    path = folder(_RECEIVER)
    if path is None or is_cached(kernel_sets):
        return
    with contextlib.suppress(OSError):
        for name in kernel_sets:
            (path / name).touch()
        stale = path.stat().st_mtime - _KEPT_S
        for other in path.parent.glob(f"*-{sys.implementation.cache_tag}-*"):
            module = other.name.partition("-")[0]
            if other.stat().st_mtime < stale and not (_source(module).exists() and other == folder(module)):
                shutil.rmtree(other)
