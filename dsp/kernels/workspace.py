"""Working memory for kernels, which allocate nothing themselves."""

import threading
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

Factory = TypeVar("Factory", bound=Callable[..., Any])

_KEPT = 8
"""For each factory and thread: enough for the frame shapes that a receiver tries at once."""


def per_thread(factory: Factory) -> Factory:
    """Keep what `factory` makes, apart for each thread, so that kernels can write to it."""
    local = threading.local()

    @wraps(factory)
    def get(*arguments: Any) -> Any:
        try:
            cached = local.cached
        except AttributeError:
            cached = local.cached = lru_cache(_KEPT)(factory)
        return cached(*arguments)

    return cast(Factory, get)


def growing(factory: Factory) -> Factory:
    """`per_thread` for a factory whose last argument is a capacity. Only the largest is kept, and serves for less."""
    slot = per_thread(lambda *key: [-1, None])

    @wraps(factory)
    def get(*arguments: Any) -> Any:
        held = slot(*arguments[:-1])
        if held[0] < arguments[-1]:
            held[:] = -1, None  # so that both are not in memory at once
            held[:] = arguments[-1], factory(*arguments)
        return held[1]

    return cast(Factory, get)
