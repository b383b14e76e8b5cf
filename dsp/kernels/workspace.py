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
