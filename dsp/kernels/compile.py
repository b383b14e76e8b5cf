"""The decorators that turn a function into machine code.

Kernels allocate nothing: their callers hand them every array. That lets Numba drop reference counting, which otherwise
costs more than the arithmetic on a short block.
"""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar

import numba
from numba.core.types import unliteral

from dsp.kernels.linking import COMPILED, KernelCompiler, RoutineCompiler, name_of
from dsp.kernels.store import Store

Function = TypeVar("Function", bound=Callable[..., Any])

_njit: Any = numba.njit
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _Routine:
    """Numba hears of a function only when it is needed. Most never are, once the kernels are in the cache."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)  # type: ignore[arg-type]
        self._function, self._options = function, {"pipeline_class": RoutineCompiler} | options

    @cached_property
    def dispatcher(self) -> Any:
        dispatcher = _njit(**_OPTIONS, **self._options)(self._function)
        template = dispatcher.get_call_template  # which would compile it afresh for each constant that it is passed
        dispatcher.get_call_template = lambda kinds, keywords: template(tuple(map(unliteral, kinds)), keywords)
        if self._options["pipeline_class"] is KernelCompiler:
            dispatcher._cache = Store(self._function)
        return dispatcher

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self.dispatcher)


class _Kernel(_Routine):
    def __init__(self, function: Callable[..., Any], *, is_fixed: bool = False, **options: Any) -> None:
        super().__init__(function, pipeline_class=KernelCompiler, **options)
        self._is_fixed, self._entry = is_fixed, self._first_call
        COMPILED[name_of(function)] = self

    def __call__(self, *arguments: Any) -> Any:
        return self._entry(*arguments)

    def _first_call(self, *arguments: Any) -> Any:
        dispatcher = self.dispatcher
        self._entry = dispatcher.compile(tuple(map(numba.typeof, arguments))) if self._is_fixed else dispatcher
        return self._entry(*arguments)


_routine: Any = _Routine
_kernel: Any = _Kernel


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk. Other threads run while it does."""
    return _kernel(function, nogil=True)


def fixed_kernel(function: Function) -> Function:
    """A `kernel` whose arguments have the same types at every call. They are looked at only the first time, since for
    nested tuples of arrays that takes longer than a block's detection."""
    return _kernel(function, is_fixed=True, nogil=True)


def brief_kernel(function: Function) -> Function:
    """A `fixed_kernel` that keeps Python's lock, because it is over sooner than another thread could be woken."""
    return _kernel(function, is_fixed=True)


def shared(function: Function) -> Function:
    """Compile and cache, once, a large function that several kernels call. They may call a kernel in the same way."""
    return _kernel(function, no_cpython_wrapper=True)


def routine(function: Function) -> Function:
    """Compile a function into each kernel that calls it."""
    return _routine(function, no_cpython_wrapper=True)


def inline(function: Function) -> Function:
    """A small `routine`, whose code takes the place of each call."""
    return _routine(function, no_cpython_wrapper=True, forceinline=True)
