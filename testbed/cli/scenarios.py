"""`gocdm scenarios`: list, show, copy and check scenarios."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from testbed.cli.common import (
    EXIT_INPUT,
    JsonOption,
    ScenarioArgument,
    SetOption,
    open_scenario,
    print_json,
    stderr,
    stdout,
    warn,
)
from testbed.cli.options import Plugins
from testbed.errors import InputError

if TYPE_CHECKING:
    from testbed.scenario import Scenario

command = typer.Typer(help="List, show, copy and check scenarios.")


@command.callback(invoke_without_command=True)
def _default(context: typer.Context, json: JsonOption = False) -> None:
    if context.invoked_subcommand is None:
        list_bundled(json)
    elif json:
        raise InputError(f"put --json after {context.invoked_subcommand}")


@command.command("list")
def list_bundled(json: JsonOption = False) -> None:
    """List the bundled scenarios."""
    from testbed.scenario import load_scenario
    from testbed.scenario.loader import bundled_files

    descriptions = {name: load_scenario(file).description for name, file in bundled_files().items()}
    if json:
        print_json({"scenarios": [{"name": name, "description": text} for name, text in descriptions.items()]})
        return
    for name, text in descriptions.items():
        stdout.print(f"{name:<{max(map(len, descriptions))}}  {text}")


@command.command()
def show(
    scenario: ScenarioArgument, overrides: SetOption = None, plugins: Plugins = None, json: JsonOption = False
) -> None:
    """Print a scenario with every default filled in. That of a run folder needs no plug-in."""
    from testbed.scenario import to_toml

    loaded = _open_to_read(scenario, overrides)
    if json:
        print_json(loaded)
    else:  # TOML is UTF-8 whatever the terminal's code page, and this is often sent to a file
        sys.stdout.buffer.write(to_toml(loaded).encode())
        sys.stdout.buffer.flush()


@command.command()
def copy(
    scenario: ScenarioArgument,
    target: Annotated[Path, typer.Argument(help="The new file, or the folder to put it in.")] = Path(),
    overrides: SetOption = None,
    plugins: Plugins = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
) -> None:
    """Copy a scenario to a file of your own. A bundled one keeps its comments, unless --set changes it."""
    from testbed.scenario import to_toml, with_changes
    from testbed.scenario.loader import bundled_files, find_scenario

    source, loaded = find_scenario(scenario), _open_to_read(scenario, overrides)
    target = target.expanduser()
    try:
        if target.is_dir():
            target /= f"{source.stem}.toml"
        if source in bundled_files().values() and not overrides:
            text = source.read_text(encoding="utf-8")
        else:  # written out in full, since files that it names are relative to where it was
            text = to_toml(
                with_changes(loaded, {"name": target.stem}, needs=()) if loaded.name == source.stem else loaded
            )
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("w" if overwrite else "x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        reason = "it exists: name another file, or add --overwrite" if target.is_file() and not overwrite else error
        raise InputError(f"cannot write {target}: {reason}") from None
    stdout.print(f"Wrote {target}")


def _open_to_read(source: str, overrides: list[str] | None) -> "Scenario":
    """What a run left has been checked once, so a name in it that is unknown here is a plug-in and not a slip."""
    from testbed.runlog.records import FRAMES_FILE
    from testbed.scenario import load_scenario
    from testbed.scenario.loader import find_scenario

    if not overrides and find_scenario(source).with_name(FRAMES_FILE).is_file():
        stored = load_scenario(source, needs=())
        for kind, name in stored.plugins_missing():
            warn(f"to run this scenario, load the {kind} {name} with --plugin")
        if stored.plugins_missing():
            return stored
    return open_scenario(source, overrides)


@command.command()
def check(
    scenarios: Annotated[list[str], typer.Argument(metavar="SCENARIO...", help="Files or bundled names.")],
    overrides: SetOption = None,
    plugins: Plugins = None,
    json: JsonOption = False,
) -> None:
    """Check that scenarios are ready to run, without opening a radio, and show what they amount to."""
    results = [_check(source, overrides or []) for source in scenarios]
    if json:
        print_json({"ok": all(result["ok"] for result in results), "scenarios": results})
    else:
        for result in results:
            _print_check(result)
    if not all(result["ok"] for result in results):
        raise typer.Exit(EXIT_INPUT)


def _check(source: str, overrides: list[str]) -> dict[str, Any]:
    from drivers.device import check_settings
    from drivers.errors import RadioSetupError
    from dsp import PluginError
    from testbed.channel.coverage import check_replays
    from testbed.scenario import load_scenario, scenario_warnings
    from testbed.scenario.checks import states
    from testbed.scenario.model import SIDES

    try:
        scenario = load_scenario(source, overrides)
        # The keys that a sweep varies may be missing from the scenario itself, which is never run as it stands.
        for _, state in list(states(scenario))[bool(scenario.sweep.axes) :]:
            state.block_waveform().check()
            for side in SIDES:
                check_settings(side, state.radio_settings(side))
        warnings = scenario_warnings(scenario) + check_replays(scenario)
    except PluginError as error:
        return {"scenario": source, "ok": False, "error": f"{error}\n{error.user_traceback}".strip()}
    except (InputError, RadioSetupError) as error:
        return {"scenario": source, "ok": False, "error": str(error).removeprefix(f"{source}: ")}
    return {"scenario": source, "ok": True, "warnings": warnings, **_facts(scenario)}


def _facts(scenario: "Scenario") -> dict[str, Any]:
    from testbed.plugins import records
    from testbed.scenario.changes import sweep_grid

    frame, delays = scenario.frame_format(), scenario.channel_model().delays
    return {
        "frame_samples": frame.samples,
        "frame_duration_s": scenario.frame_duration_s,
        "data_fraction": frame.data_fraction,
        "pilots_per_block": frame.pilots,
        "frame_version": frame.version,
        "bit_rate_bps": frame.information_bits / scenario.frame_duration_s,
        "code": scenario.coding.kind,
        "codewords": frame.codewords,
        "message_bits": frame.message_bits or None,
        "plugins": records(scenario),
        "paths": len(delays),
        "delay_spread_samples": delays.max() - delays.min(),
        "max_doppler_hz": scenario.max_doppler_hz,
        "doppler_spectrum": scenario.channel.doppler_spectrum,
        "wideband": scenario.is_wideband,
        "replay": scenario.channel.replay,
        "doppler_bin_hz": scenario.waveform.sample_rate_hz / frame.waveform.block_length,
        "sweep_points": sum(1 for _ in sweep_grid(scenario)),
        "timeline_steps": len(scenario.timeline),
    } | dict.fromkeys(("paths", "delay_spread_samples", "max_doppler_hz") if scenario.channel.replay else ())


def _print_check(result: dict[str, Any]) -> None:
    if not result["ok"]:
        stderr.print(f"error: {result['scenario']}: {result['error']}", style="red")
        return
    lines = [
        "{scenario}: ok",
        "  frame     {frame_samples} samples in {frame_duration_s:.4g} s, {data_fraction:.0%} of them data",
        "  pilots    {pilots_per_block} in each block" if result["pilots_per_block"] else "",
        "  code      {code}, with {message_bits} bits of message in a codeword, and {codewords} of those in a frame"
        if result["codewords"]
        else "",
        "  payload   {bit_rate_bps:,.0f} bit/s",
        "  channel   measured, from {replay}" if result["replay"] else "",
        "" if result["replay"] else "  paths     {paths}, spread over {delay_spread_samples:.5g} samples",
        "" if result["replay"] else "  Doppler   up to {max_doppler_hz:.5g} Hz, where a bin is {doppler_bin_hz:.5g} Hz",
        "  wideband  each path is stretched in time" if result["wideband"] else "",
        "  fading    Jakes, on each path" if result["doppler_spectrum"] == "jakes" else "",
        "  sweep     {sweep_points} points" if result["sweep_points"] else "",
        "  timeline  {timeline_steps} steps" if result["timeline_steps"] else "",
    ]
    stdout.print("\n".join(line.format(**result) for line in lines if line))
    for plugin in result["plugins"]:
        stdout.print(f"  plug-in   {plugin.kind} {plugin.name}, from {plugin.source}")
    for message in result["warnings"]:
        warn(f"{result['scenario']}: {message}")
