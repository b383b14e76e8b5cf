"""`gocdm node`: run TX or RX beside its radio, for a controller on another host."""

from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.common import stderr
from testbed.cli.options import Plugins, Receive, Send
from testbed.errors import InputError

PORTS = {"tx": 5601, "rx": 5602}


class NodeRole(StrEnum):
    tx = "tx"
    rx = "rx"


def command(
    role: Annotated[NodeRole, typer.Argument(help="The side that this host runs.", case_sensitive=False)],
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Where to listen. Anything but loopback needs --keys.",
            show_default="tcp://127.0.0.1:5601 for tx, 5602 for rx",
        ),
    ] = None,
    keys: Annotated[Path | None, typer.Option(metavar="FILE", help="The key file from `gocdm keys`.")] = None,
    folder: Annotated[
        Path, typer.Option(metavar="DIR", help="The only place where the node reads or writes recordings.")
    ] = Path("gocdm-node"),
    plugins: Plugins = None,
    send: Send = None,
    receive: Receive = None,
) -> None:
    """Run TX or RX beside its radio, for a scenario that names this node. It serves run after run until Ctrl-C."""
    from testbed.link.handover import PayloadOptions
    from testbed.link.node import Node
    from testbed.link.processes import on_stop_signal

    def say(level: str, message: str) -> None:
        style = {"warning": "yellow", "error": "red"}.get(level)
        stderr.print(f"{datetime.now():%H:%M:%S} {f'{level}: ' if style else ''}{message}", style=style)

    if (receive if role == NodeRole.tx else send) is not None:
        raise InputError("--send is for `gocdm node tx`, and --receive for `gocdm node rx`")
    address = listen or f"tcp://127.0.0.1:{PORTS[role]}"
    node = Node(
        "tx" if role == NodeRole.tx else "rx", address, keys, folder, say, PayloadOptions.checked(send, receive)
    )
    on_stop_signal(lambda _: node.end())
    say("info", f"{role.upper()} node listening on {node.address} {'with' if keys else 'without'} keys")
    node.serve()
