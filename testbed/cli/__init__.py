"""The `gocdm` command. Each module here holds one `command`, and imports what is slow to load only when it runs."""

import sys
import traceback
from importlib import import_module, metadata
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from testbed.cli.common import EXIT_FAILURE, EXIT_INPUT, EXIT_INTERRUPTED, stderr, stdout, warn
from testbed.errors import InputError, LinkError, describe_plugin_error, showing_code_page_warnings
from testbed.shadowing import ours_first

COMMANDS = (
    *("tui", "run", "export", "decode", "simulate", "papr", "reproduce"),
    *("report", "scenarios", "doctor", "node", "keys"),
)


def _explain(error: Exception) -> tuple[str, int] | None:
    """The message and the exit status for an error that the user can act on. A fault of ours keeps its traceback."""
    from drivers.errors import RadioError, RadioSetupError
    from dsp.plugins.errors import PluginError

    if isinstance(error, PluginError):
        return describe_plugin_error(error), EXIT_FAILURE
    if isinstance(error, InputError | RadioSetupError):
        return str(error), EXIT_INPUT
    if isinstance(error, LinkError | RadioError | OSError) and not isinstance(error, BrokenPipeError):
        return str(error), EXIT_FAILURE
    return None


def _load(name: str) -> Any:
    command = import_module(f"{__name__}.{name}").command
    holder = typer.Typer(add_completion=False, rich_markup_mode="markdown")
    if isinstance(command, typer.Typer):
        holder.add_typer(command, name=name)
        return typer.main.get_group(holder).commands[name]
    holder.command(name)(command)
    return typer.main.get_command(holder)


class _Commands(TyperGroup):
    """Loads only the command that is asked for, and turns its errors into a message and an exit status."""

    def list_commands(self, ctx: Any) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        # For a name that is unknown, all are loaded so that the nearest can be suggested.
        for name in [cmd_name] if cmd_name in COMMANDS else COMMANDS:
            if name not in self.commands:
                self.commands[name] = _load(name)
        return self.commands.get(cmd_name)

    def invoke(self, ctx: Any) -> Any:
        try:
            with showing_code_page_warnings(warn):
                return super().invoke(ctx)
        except KeyboardInterrupt:
            raise typer.Exit(EXIT_INTERRUPTED) from None
        except Exception as error:
            if not (outcome := _explain(error)):
                raise
            message, status = outcome
            stderr.print(f"error: {message}", style="red")
            raise typer.Exit(status) from None


app = typer.Typer(
    name="gocdm",
    cls=_Commands,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        stdout.print(f"gocdm-testbed {metadata.version('gocdm-testbed')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """An SDR testbed for GOCDM and other delay-Doppler waveforms. With no command, it opens the TUI on loopback.

    Exit status: 0 done, 1 an expectation failed, 2 bad input, 3 a device, process or plug-in failed. Ctrl-C is
    the usual end of `run`, `tui` and `node`. Any other command that it cuts short exits with the shell's 130.
    """


def main() -> None:
    sys.path[:] = ours_first(sys.path)  # `python -m` puts the working folder first, with any dsp.py of the user's
    try:
        app(args=sys.argv[1:] or ["tui"], prog_name="gocdm")
    except Exception:  # Python's own status would be 1, which says that an expectation failed
        traceback.print_exc()
        sys.exit(EXIT_FAILURE)
