"""A progress bar for work of a known size."""

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from datetime import timedelta

from testbed.cli.common import stderr

_LOG_PERIOD_S = 10.0


@contextmanager
def progress_bar(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the amount done. Without a terminal, a line now and then stands in for the bar."""
    from rich import progress

    bar = progress.Progress(
        *(progress.TextColumn("{task.description}", markup=False), progress.BarColumn(), progress.TaskProgressColumn()),
        *(progress.TimeElapsedColumn(), "gone,", progress.TimeRemainingColumn(), "left"),
        console=stderr,
        transient=True,
        refresh_per_second=4,
        speed_estimate_period=3600,  # results come in bursts, which the usual half minute does not even out
        disable=not stderr.is_terminal,
    )
    task = bar.add_task(f"{label}: starting (a first run compiles)", total=total)
    logged = time.monotonic()

    def update(done: float) -> None:
        nonlocal logged
        bar.update(task, description=label, completed=done)
        if bar.disable and time.monotonic() - logged > _LOG_PERIOD_S and (left_s := bar.tasks[0].time_remaining):
            logged = time.monotonic()
            stderr.print(f"{label}: {bar.tasks[0].percentage:.0f}% done, {timedelta(seconds=left_s)} left")

    with bar:
        yield update


def compile_first(kernel_sets: Collection[str]) -> None:
    """Compile these of the receiver's kernels under a bar, if they are not in the cache."""
    from dsp.kernels.cache import is_cached
    from testbed.compiling import compile_kernels

    if not is_cached(kernel_sets):
        stderr.print("Compiling the kernels. Only the first run that needs them does it.")
        with progress_bar("compiling", 1.0) as progress:
            compile_kernels(progress, kernel_sets)
