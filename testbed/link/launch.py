"""Starting a controller. This module loads no NumPy, so that a command can start one before it loads the client."""

from pathlib import Path
from typing import NamedTuple

from testbed.errors import InputError
from testbed.link import handover
from testbed.link.processes import Child
from testbed.link.wire import sockets
from testbed.link.wire.keys import load_keys
from testbed.plugins import load_installed, pack


class Launched(NamedTuple):
    address: str
    child: Child
    scratch: Path


def launch_controller(
    listen: str | None = None,
    keys: Path | None = None,
    *,
    send: handover.Spec | None = None,
    receive: handover.Spec | None = None,
) -> Launched:
    """Start a controller that ends when this process does. It does not wait for it.

    Others can attach at a private socket, or else at `listen`, which `keys` protects. It gets the plug-ins that
    are loaded now, and `send` and `receive` hold for each of its runs.
    """
    if keys and not listen:
        raise InputError("--keys protects the address given by --listen: give both, or neither")
    extra = [sockets.check_address(listen, load_keys(keys)), *([str(keys)] if keys else [])] if listen else []
    load_installed()
    plugins, payload = pack(), handover.PayloadOptions.checked(send, receive)
    scratch = sockets.private_folder()
    handover.write(scratch, plugins, payload)
    address = sockets.private_address(scratch, "controller")
    child = Child("testbed.link.control.main", str(scratch), address, *extra, log=scratch / "controller.log")
    return Launched(address, child, scratch)
