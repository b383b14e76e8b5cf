"""`gocdm tui`, which is also what `gocdm` alone does."""

import os
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.common import SetOption, stdout, warn
from testbed.cli.options import Plugins, Receive, Send
from testbed.errors import InputError, LinkError
from testbed.interpreter import keep_to_one_thread


def command(
    scenario: Annotated[
        str | None, typer.Argument(metavar="[SCENARIO]", help="A scenario file, or a bundled name. Default: loopback.")
    ] = None,
    overrides: SetOption = None,
    plugins: Plugins = None,
    send: Send = None,
    receive: Receive = None,
    attach: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Join the run that printed this address, and start none.")
    ] = None,
    keys: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The key file that the joined run was given.")
    ] = None,
    refresh: Annotated[
        float, typer.Option(metavar="HZ", min=0.5, max=10, help="Updates a second. CPU use follows it.")
    ] = 4.0,
) -> None:
    """Watch and steer a link in the terminal."""
    keep_to_one_thread()
    from testbed.link.client import Client
    from testbed.payload import describe
    from testbed.scenario import load_scenario

    if attach is not None and (scenario or overrides):
        raise InputError("--attach joins a run that has its scenario already: leave out SCENARIO and --set")
    if attach is not None and (send is not None or receive is not None):
        raise InputError("--attach joins a run that has its payload already: leave out --send and --receive")
    if keys and attach is None:
        raise InputError("--keys goes with --attach. For nodes on other hosts, set run.keys")
    if not refresh > 0:
        raise InputError(f"--refresh {refresh} is not a rate: give 0.5 to 10")
    opened = load_scenario(scenario or "loopback", overrides or ())
    if not (sys.stdin and sys.stdin.isatty() and sys.stdout.isatty()) or os.environ.get("TERM") == "dumb":
        raise InputError(
            f"the TUI needs a terminal (over SSH, `ssh -t`). Without one, use `gocdm run {scenario or 'loopback'}`"
        )

    # The controller starts first, so that it loads while Textual does.
    launch = partial(Client.launch, send=send, receive=receive)
    with launch() if attach is None else Client.attach(attach, keys) as client:
        from tui.app import run

        if attach is not None:
            try:
                opened = client.wait(lambda telemetry: telemetry.plan, 10).plan or opened
            except TimeoutError:
                raise LinkError(f"the controller at {attach} has started no run yet") from None
        status, last = run(client, opened, refresh, launch)
    if last.folder and attach is None:
        stdout.print(f"The last run is in {last.folder}")
        for notice in describe(last.payload) if last.payload else ():
            (stdout.print if notice.level == "info" else warn)(notice.message)
    raise typer.Exit(status)
