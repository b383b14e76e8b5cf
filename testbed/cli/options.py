"""Options that several commands share, and parsing an option's text."""

from collections.abc import Callable
from typing import Annotated, TypeVar

import typer

from testbed.cli.common import warn
from testbed.errors import InputError

Parsed = TypeVar("Parsed")


def parse_option(name: str, text: str | None, parse: Callable[[str], Parsed]) -> Parsed | None:
    """None if the option was not given. `parse` raises ValueError with the cause."""
    try:
        return None if text is None else parse(text)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _load_plugins(plugins: list[str] | None) -> list[str] | None:
    from testbed.plugins import broken_installed, load_installed, load_plugin

    load_installed()
    for message in broken_installed():
        warn(message)
    for plugin in plugins or ():
        load_plugin(plugin)
    return plugins


Plugins = Annotated[
    list[str] | None,
    typer.Option(
        "--plugin",
        metavar="FILE.py",
        callback=_load_plugins,
        help="Import this file, or module, for the waveforms, detectors, estimators or codes in it. Repeatable.",
    ),
]
"""They are loaded, with the installed ones, before the command starts, so it need do nothing with the value."""
Send = Annotated[
    str | None,
    typer.Option("--send", metavar="FILE|udp:PORT", help="Send this file, or datagrams, in place of the seeded bits."),
]
SaveChannel = Annotated[
    bool, typer.Option("--save-channel", help="Save the channel that RX estimates in the run folder, as channel.mat.")
]
Receive = Annotated[
    str | None,
    typer.Option("--receive", metavar="DIR|udp:HOST:PORT", help="Where a received file, or datagrams, should go."),
]
