"""What `simulate`, `papr` and `reproduce` share: options, progress, tables and the exit status."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli.common import print_json, stderr, stdout, warn
from testbed.errors import LinkError

if TYPE_CHECKING:
    from testbed.simulation.results import BerResult, PaprResult

EXIT_INTERRUPTED = 130
MAX_BLOCKS = 1e12
_LOG_PERIOD_S = 10.0

BlocksOption = Annotated[str, typer.Option("--blocks", metavar="N", help="How many blocks, as in 20000 or 1e7.")]
OutOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Keep the result here, as JSON and CSV, for `gocdm report`.")
]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result in that folder.")]
WorkersOption = Annotated[
    int | None, typer.Option("--workers", metavar="N", min=1, max=1024, help="Threads to use. Default: all cores.")
]
SchedulerOption = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
]


def read_blocks(typed: str, option: str = "--blocks", least: int = 1) -> int:
    from testbed.scenario.rules import Rule, read_value

    blocks = read_value(option, int, False, Rule("", low=least, high=MAX_BLOCKS), typed)
    assert isinstance(blocks, int)
    return blocks


@contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields the function that advances it. Without a terminal there is a line now and then in place of the bar."""
    from rich import progress

    columns = progress.TextColumn("{task.description}", markup=False), progress.BarColumn()
    times = progress.TimeElapsedColumn(), "gone,", progress.TimeRemainingColumn(), "left"
    bar = progress.Progress(
        *columns, progress.TaskProgressColumn(), *times, console=stderr, transient=True, disable=not stderr.is_terminal
    )
    task = bar.add_task(f"{title}: starting (a first run compiles)", total=total)
    logged = time.monotonic()

    def advance(count: int) -> None:
        nonlocal logged
        bar.update(task, description=title)
        bar.advance(task, count)
        state = bar.tasks[0]
        if bar.disable and time.monotonic() - logged > _LOG_PERIOD_S and state.time_remaining:
            logged = time.monotonic()
            stderr.print(f"{title}: {state.percentage:.0f}% done, {timedelta(seconds=state.time_remaining)} left")

    with bar:
        yield advance


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Columns that are never cut short or wrapped, however narrow the terminal."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    stdout.print(title, style="bold")
    for line in lines:
        stdout.print("  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)))


def show_ber(ber: float, upper_limit: float) -> str:
    return f"{ber:.2e}" if ber else f"< {upper_limit:.1e}"


def raise_if_stopped(result: "BerResult | PaprResult") -> None:
    from testbed.simulation.runs import INTERRUPTED

    if result.stopped == INTERRUPTED:
        warn("interrupted: the result has only the blocks that were done")
        raise typer.Exit(EXIT_INTERRUPTED)
    if result.stopped:
        raise LinkError(result.stopped)


def deliver(result: "BerResult | PaprResult", out: Path | None, as_json: bool, show: Callable[[], None]) -> None:
    """Print the result and save it. Neither a closed pipe nor a full disk stops the other from happening."""
    from testbed.simulation.results import write_result

    try:
        if as_json:
            print_json(result)
        else:
            show()
    finally:
        if out is not None and len(result.rows()) > 1:
            write_result(out, result)
    raise_if_stopped(result)
