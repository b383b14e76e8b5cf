"""A progress bar for work of a known size."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from testbed.cli.common import stderr


@contextmanager
def progress_bar(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the amount done. The bar is on standard error, and only if that is a terminal."""
    from rich.progress import Progress

    with Progress(console=stderr, transient=True, refresh_per_second=4, disable=not stderr.is_terminal) as progress:
        task = progress.add_task(label, total=total)
        yield lambda done: progress.update(task, completed=done)
