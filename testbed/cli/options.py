"""Options whose text has to be parsed."""

from collections.abc import Callable
from typing import TypeVar

from testbed.errors import InputError

Parsed = TypeVar("Parsed")


def parse_option(name: str, text: str | None, parse: Callable[[str], Parsed]) -> Parsed | None:
    """None if the option was not given. `parse` raises ValueError with the cause."""
    try:
        return None if text is None else parse(text)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
