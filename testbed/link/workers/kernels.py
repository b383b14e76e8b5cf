"""Getting a worker's kernels ready before its first frame."""

import gc
from collections.abc import Callable, Collection

from dsp.kernels.cache import is_cached
from dsp.receive.kernel_sets import kernel_sets
from testbed.compiling import compile_kernels
from testbed.link.processes import Every
from testbed.link.wire import reports
from testbed.link.workers.control_channel import ControlChannel
from testbed.scenario import Scenario

_PROGRESS_S = 0.25


def sets_for(scenario: Scenario) -> frozenset[str]:
    """The receiver's kernels that a scenario needs, with its timeline and its sweep."""
    return kernel_sets(scenario.entries_planned())


def compile_with_progress(control: ControlChannel, sets: Collection[str]) -> None:
    """Those that are not in the cache."""
    due = Every(_PROGRESS_S)

    def progress(share: float) -> None:
        control.check()
        if due.due():
            control.report(reports.Compiling(share))

    compile_kernels(progress, sets)


def load_kernels(control: ControlChannel, warm_up: Callable[[], None]) -> None:
    if not is_cached():
        control.report(reports.Compiling())
    warm_up()
    gc.freeze()  # or each full collection would go through the libraries' objects, while samples wait
