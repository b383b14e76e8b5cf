"""`gocdm keys`: make the key file for a link across hosts."""

from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.common import stdout


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to create.")] = Path("gocdm.keys"),
) -> None:
    """Make the CURVE keys that any address beyond this host needs, in a file that only you can read."""
    from testbed.link.wire.keys import create_keys

    create_keys(file.expanduser())
    stdout.print(
        f"Wrote {file}. Whoever has it can key your transmitter.\n"
        "Copy it to each host (scp -p keeps it private), give it to `gocdm node` as --keys, "
        "and name it in the scenario as run.keys."
    )
