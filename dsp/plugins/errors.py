"""Errors in users' code, told apart from ours."""

import traceback
from bdb import BdbQuit
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_DSP = str(Path(__file__).parent.parent)


class PluginError(Exception):
    """A plug-in raised an exception or broke its contract.

    The message is one line that names it and the cause. `user_traceback` has the plug-in's own frames, if it raised.
    """

    def __init__(self, message: str, user_traceback: str = "") -> None:
        super().__init__(message)
        self.user_traceback = user_traceback

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return PluginError, (str(self), self.user_traceback)


def _user_traceback(error: BaseException) -> str:
    frames = error.__traceback__
    while frames and (
        Path(frames.tb_frame.f_code.co_filename).is_relative_to(_DSP)
        or frames.tb_frame.f_globals.get("__name__") == "contextlib"
    ):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames))


@contextmanager
def user_errors(title: str) -> Iterator[None]:
    """Turn what the plug-in called `title` raises into a `PluginError`. Leaving its debugger is an interrupt."""
    try:
        yield
    except PluginError:
        raise
    except BdbQuit:
        raise KeyboardInterrupt from None
    except (Exception, SystemExit) as error:
        cause = ": ".join(filter(None, [type(error).__name__, str(error).partition("\n")[0]]))
        raise PluginError(f"{title} raised {cause}", _user_traceback(error)) from error
