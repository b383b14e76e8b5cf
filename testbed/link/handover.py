"""What only this host's own user may choose: the plug-ins, and where a payload comes from and goes.

A command, a script or a node writes them in its private folder, and the processes that it starts read them there. They
never travel in a message, so no peer can cause an import, or name a file or a UDP address.
"""

import contextlib
import json
import os
from pathlib import Path
from typing import NamedTuple, Self

from testbed.plugins import unpack

_PLUGINS_FILE = "plugins.pickle"
_SETTINGS_FILE = "handover.json"

Spec = str | os.PathLike[str]


class PayloadOptions(NamedTuple):
    """The values of --send and --receive."""

    send: str | None = None
    receive: str | None = None

    @classmethod
    def checked(cls, send: Spec | None, receive: Spec | None) -> Self:
        """With paths that mean the same from any folder. Raises InputError for one that cannot be used."""
        if send is None and receive is None:
            return cls()
        from testbed.payload import check_sink, check_source  # loads NumPy

        if send is not None:
            check_source(send)
        if receive is not None:
            check_sink(receive)
        return cls(_anchored(send, "--send"), _anchored(receive, "--receive"))


def _anchored(spec: Spec | None, option: str) -> str | None:
    from testbed.payload.opening import udp_address

    if spec is None:
        return None
    return os.fspath(spec) if udp_address(spec, option) else str(Path(os.path.expanduser(spec)).absolute())  # noqa: PTH111


def write(scratch: Path, plugins: bytes, payload: PayloadOptions) -> None:
    """`plugins` is what `testbed.plugins.pack` gave."""
    (scratch / _SETTINGS_FILE).write_text(json.dumps({"payload": payload, "folder": str(Path.cwd())}))
    if plugins:
        (scratch / _PLUGINS_FILE).write_bytes(plugins)


def has_plugins(scratch: Path) -> bool:
    return (scratch / _PLUGINS_FILE).exists()


def load_plugins(scratch: Path) -> None:
    """They are imported in the folder where they were first, since they may read a file by a relative name."""
    if not has_plugins(scratch):
        return unpack(b"")
    with contextlib.chdir(json.loads((scratch / _SETTINGS_FILE).read_text())["folder"]):
        unpack((scratch / _PLUGINS_FILE).read_bytes())


def read_payload(scratch: Path) -> PayloadOptions:
    return PayloadOptions(*json.loads((scratch / _SETTINGS_FILE).read_text())["payload"])
