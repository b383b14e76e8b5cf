"""Scenarios, the live link and its run folders. What `__all__` lists is the public API: see docs/python-api.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from testbed.shadowing import check_unshadowed

if TYPE_CHECKING:
    from testbed.api import Link, run, start
    from testbed.errors import InputError, LinkError
    from testbed.plugins import load_plugin
    from testbed.recording.frames import read_frames
    from testbed.runlog.reader import RunResult, read_run
    from testbed.scenario import Scenario, load_scenario

__all__ = [
    "InputError",
    "Link",
    "LinkError",
    "RunResult",
    "Scenario",
    "load_plugin",
    "load_scenario",
    "read_frames",
    "read_run",
    "run",
    "start",
]

# Each is imported when it is first used, so that `gocdm --help` and the workers load only what they need.
_HOMES = {
    **dict.fromkeys(("Link", "run", "start"), "api"),
    **dict.fromkeys(("InputError", "LinkError"), "errors"),
    **dict.fromkeys(("RunResult", "read_run"), "runlog.reader"),
    **dict.fromkeys(("Scenario", "load_scenario"), "scenario"),
    "load_plugin": "plugins",
    "read_frames": "recording.frames",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    check_unshadowed()
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
