"""What all commands share: arguments, consoles and JSON output."""

import contextlib
import sys
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import msgspec
import typer
from rich.console import Console

if TYPE_CHECKING:
    from testbed.scenario import Scenario

EXIT_EXPECTATION = 1
EXIT_INPUT = 2
EXIT_FAILURE = 3
EXIT_INTERRUPTED = 130
"""The shell's status for Ctrl-C. With 0, a script would take part of a result for all of it."""

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a bundled name: see `gocdm scenarios`.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key, as in channel.ebn0_db=10. Repeatable."),
]

_json_output: list[TextIO] = []
"""The real standard output, while --json has it to itself."""


def _keep_output_for_json(ctx: typer.Context, asked: bool) -> bool:
    """Whatever else prints, such as a plug-in, goes to standard error until the command ends."""
    if asked:
        _json_output[:] = [sys.stdout]
        ctx.call_on_close(_json_output.clear)
        ctx.with_resource(contextlib.redirect_stdout(sys.stderr))
    return asked


JsonOption = Annotated[
    bool,
    typer.Option(
        "--json", callback=_keep_output_for_json, help="Print one JSON object on standard output, and nothing else."
    ),
]

# Messages quote users' text and paths, so nothing in them is markup and no line is broken.
stdout = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
stderr = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)


def warn(message: str) -> None:
    stderr.print(f"warning: {message}", style="yellow")


def print_json(value: Any) -> None:
    """Print dicts, structs, dataclasses, paths and NumPy values as strict JSON, in which NaN and infinity are null."""
    encoded = msgspec.json.encode(value, enc_hook=lambda item: item.tolist() if hasattr(item, "tolist") else str(item))
    output = _json_output[0] if _json_output else sys.stdout
    output.flush()
    output.buffer.write(msgspec.json.format(encoded) + b"\n")
    output.buffer.flush()


def open_scenario(
    source: str, overrides: Sequence[str] | None = None, *, link: bool = True, needs: Collection[str] | None = None
) -> "Scenario":
    """Load a command's SCENARIO with its --set options, and show its warnings. `needs` are the kinds of plug-in that
    the command runs, if not all."""
    from testbed.scenario import load_scenario, scenario_warnings
    from testbed.scenario.slots import ALL_PLUGINS

    scenario = load_scenario(source, overrides or (), needs=ALL_PLUGINS if needs is None else needs)
    for message in scenario_warnings(scenario, link=link):
        warn(message)
    return scenario
