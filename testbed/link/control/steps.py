"""How the controller waits without blocking.

Whatever has to wait is a generator. Each `yield` hands control back to the controller's loop, which takes in what has
arrived, keeps the heartbeats, and then resumes it.
"""

from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

Result = TypeVar("Result")
Steps = Generator[None, None, None]


def in_background(work: Callable[[], Result]) -> Generator[None, None, Result]:
    """For work that grows with the run or waits for the disk, during which the controller would be taken for frozen."""
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(work)
        while not wait([future], 0.01).done:
            yield
        return future.result()
