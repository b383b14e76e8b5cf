"""Getting a worker's kernels ready before its first frame."""

import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module

from dsp.kernels.cache import is_cached
from testbed.compiling import compile_kernels
from testbed.link.processes import Every
from testbed.link.wire import reports
from testbed.link.workers.control_channel import ControlChannel

_BLAS = "scipy.linalg.cython_blas"
_PROGRESS_S = 0.25


def compile_with_progress(control: ControlChannel) -> None:
    """The receiver's kernels, if they are not in the cache."""
    due = Every(_PROGRESS_S)

    def progress(share: float) -> None:
        control.check()
        if due.due():
            control.report(reports.Compiling(share))

    compile_kernels(progress)


def load_kernels(control: ControlChannel, warm_up: Callable[[], None]) -> None:
    if not is_cached():
        control.report(reports.Compiling())
    _skip_blas_probe()
    warm_up()


def _skip_blas_probe() -> None:
    """Numba imports all of scipy.linalg to see if there is a BLAS. That takes time, and no kernel uses one."""
    if _BLAS not in sys.modules:
        sys.modules[_BLAS] = None  # type: ignore[assignment]  # makes its import fail at once
        with suppress(ImportError):
            import_module("numba.np.arraymath")
        del sys.modules[_BLAS]
