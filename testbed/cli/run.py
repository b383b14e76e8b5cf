"""`gocdm run`: the link without the TUI."""

from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.common import EXIT_EXPECTATION, JsonOption, ScenarioArgument, SetOption, print_json
from testbed.cli.options import Plugins, Receive, SaveChannel, Send
from testbed.interpreter import keep_to_one_thread


def command(
    scenario: ScenarioArgument,
    overrides: SetOption = None,
    plugins: Plugins = None,
    send: Send = None,
    receive: Receive = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder.", show_default="runs/NAME-DATE-TIME")
    ] = None,
    json: JsonOption = False,
    transmit: Annotated[bool, typer.Option("--transmit", help="The go-ahead for a real radio to transmit.")] = False,
    record: Annotated[bool, typer.Option("--record", help="Save what RX hears in the run folder, as SigMF.")] = False,
    save_channel: SaveChannel = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Carry on the interrupted sweep in --out, or in the folder SCENARIO.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run that --out holds.")] = False,
    listen: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Where a TUI can attach.", show_default="a private socket"),
    ] = None,
    keys: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keys from `gocdm keys`, for --listen beyond loopback.")
    ] = None,
) -> None:
    """Run a scenario with progress and no TUI, and write a run folder. Ctrl-C ends it in order."""
    from testbed.link.launch import launch_controller
    from testbed.link.processes import on_stop_signal

    keep_to_one_thread()
    signals: list[str] = []
    on_stop_signal(signals.append)
    # First, so that it loads its libraries while we load ours.
    controller = launch_controller(listen, keys, send=send, receive=receive)

    from testbed.cli.outcome import print_outcome
    from testbed.cli.run_display import follow
    from testbed.link.client import Client
    from testbed.link.outcome import final_summary, raise_failure
    from testbed.scenario import load_scenario

    with Client.own(controller) as client:
        flags = ["run.record=true"] * record + ["run.save_channel=true"] * save_channel
        loaded = load_scenario(scenario, [*(overrides or ()), *flags])
        if resume and out is None and Path(scenario).is_dir():
            out = Path(scenario)
        client.start(loaded, out, transmit=transmit, overwrite=overwrite, resume=resume)
        telemetry = follow(client, signals, keys)
    summary = final_summary(telemetry)
    if json:
        print_json(summary)
    elif summary["frames_received"] or summary["frames_missed"] or summary["frames_skipped"] or not telemetry.error:
        print_outcome(summary)
    raise_failure(telemetry)
    if not summary["expectations_met"]:
        raise typer.Exit(EXIT_EXPECTATION)
