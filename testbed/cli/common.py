"""What all commands share: arguments, consoles and JSON output."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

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
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output, and nothing else.")]

# Messages quote users' text and paths, so nothing in them is markup and no line is broken.
stdout = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
stderr = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)


def warn(message: str) -> None:
    stderr.print(f"warning: {message}", style="yellow")


def print_json(value: Any) -> None:
    """Print dicts, structs, dataclasses, paths and NumPy values as strict JSON, in which NaN and infinity are null."""
    encoded = msgspec.json.encode(value, enc_hook=lambda item: item.tolist() if hasattr(item, "tolist") else str(item))
    sys.stdout.flush()
    sys.stdout.buffer.write(msgspec.json.format(encoded) + b"\n")
    sys.stdout.buffer.flush()


def open_scenario(source: str, overrides: Sequence[str] | None = None, *, link: bool = True) -> "Scenario":
    """Load a command's SCENARIO with its --set options, and show its warnings."""
    from testbed.scenario import load_scenario, scenario_warnings

    scenario = load_scenario(source, overrides or ())
    for message in scenario_warnings(scenario, link=link):
        warn(message)
    return scenario
