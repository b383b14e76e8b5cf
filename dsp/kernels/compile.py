"""The decorators that turn a function into machine code.

Kernels allocate nothing: their callers hand them every array. That lets Numba drop reference counting, which otherwise
costs more than the arithmetic on a short block.
"""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from dsp.kernels import cache
from dsp.kernels.linking import KernelCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_njit: Any = numba.njit
_OPTIONS = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "pipeline_class": KernelCompiler,
    "nogil": True,
}


class Locator:
    """Tells Numba where a kernel is cached. The folder's name already stands for the sources."""

    def __init__(self, folder: Path, line: int) -> None:
        self._folder, self._line = folder, line

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "Locator | None":
        package, _, module = function.__module__.partition(".")
        folder = cache.folder(module) if package == "dsp" else None
        return cls(folder, function.__code__.co_firstlineno) if folder else None

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._folder.name

    def get_disambiguator(self) -> str:
        return str(self._line)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    if Locator.from_function(function, "") is None:
        return _njit(**_OPTIONS)(function)
    config: Any = numba.config
    before, config.CACHE_LOCATOR_CLASSES = config.CACHE_LOCATOR_CLASSES, f"{__name__}.Locator"
    try:
        return _njit(cache=True, **_OPTIONS)(function)
    finally:
        config.CACHE_LOCATOR_CLASSES = before


def fixed_kernel(function: Function) -> Function:
    """A `kernel` whose arguments have the same types at every call. They are looked at only the first time, since for
    nested tuples of arrays that takes longer than a block's detection."""
    dispatcher: Any = kernel(function)
    entry = None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal entry
        entry = entry or dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    return cast(Function, call)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inline(function: Function) -> Function:
    """Compile a small function into each kernel that calls it."""
    return _njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
