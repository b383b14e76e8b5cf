"""What `simulate`, `papr` and `reproduce` share: options, progress, tables and the exit status."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli.common import EXIT_INTERRUPTED, print_json, stdout, warn
from testbed.cli.progress import progress_bar
from testbed.errors import LinkError

if TYPE_CHECKING:
    from testbed.simulation.results import BerResult, PaprResult

MAX_BLOCKS = 1e12
"""Years of one core's work."""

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
def counting_bar(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """A progress bar that is told how much more is done, so that several runs can share it."""
    done = 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        update(done)

    with progress_bar(title, total) as update:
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


@contextmanager
def keeping_what_is_done(out: Path | None) -> Iterator[None]:
    """Save the blocks that were done before a plug-in failed."""
    from testbed.simulation.results import write_result
    from testbed.simulation.runs import StoppedByPlugin

    try:
        yield
    except StoppedByPlugin as error:
        if out is not None and len(error.result.rows()) > 1:
            write_result(out, error.result)
            warn(f"the blocks that were done before the plug-in failed are in {out}")
        raise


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
