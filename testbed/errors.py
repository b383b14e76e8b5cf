"""The errors that the testbed reports to its user as a message, with no traceback."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dsp.plugins.errors import PluginError

_LONGEST_TRACEBACK = 8000
"""In characters. Endless recursion would otherwise fill the screen."""


class InputError(ValueError):
    """A scenario, file or option cannot be used. The message names it and says what would work. Exit status 2."""


class LinkError(RuntimeError):
    """A process or device of the link failed. Exit status 3."""


class CodePageWarning(UserWarning):
    """A file was not Unicode, so how to read it was a guess."""


def describe_plugin_error(error: "PluginError") -> str:
    """Its cause, and then the user's own traceback if it has one."""
    return f"{error}\n{error.user_traceback[-_LONGEST_TRACEBACK:]}".rstrip()


@contextmanager
def showing_code_page_warnings(show: Callable[[str], object]) -> Iterator[None]:
    """Give the message of each to `show`, once. Other warnings go where they went before."""
    shown: set[str] = set()
    with warnings.catch_warnings():
        before = warnings.showwarning

        def route(message: Warning | str, category: type[Warning], *details: Any) -> None:
            if category is not CodePageWarning:
                before(message, category, *details)
            elif str(message) not in shown:
                shown.add(str(message))
                show(str(message))

        warnings.simplefilter("always", CodePageWarning)
        warnings.showwarning = route  # type: ignore[assignment]
        yield
