"""The controller's process: `python -m testbed.link.control.main SCRATCH ADDRESS [LISTEN [KEYS]]`."""

import os
import shutil
import sys
import threading
from importlib import import_module
from pathlib import Path

from testbed.errors import InputError, LinkError
from testbed.link import handover
from testbed.link.control.server import Controller
from testbed.link.processes import on_parent_exit, on_stop_signal
from testbed.link.wire.keys import load_keys


def main(scratch: str, address: str, listen: str | None = None, keys: str | None = None) -> None:
    try:
        handover.load_plugins(Path(scratch))
        controller = Controller(Path(scratch), address, listen, load_keys(keys))
    except (InputError, LinkError) as error:
        sys.exit(str(error))
    # The first BER interval needs this. Loading it then would stop the heartbeats, for too long on a busy machine.
    threading.Thread(target=import_module, args=("scipy.special",), daemon=True).start()
    on_parent_exit(lambda: controller.end("the program that started it has gone"))
    on_stop_signal(controller.end)
    controller.serve()
    shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
    os._exit(0)  # everything is on disk, and tearing down NumPy and SciPy would only keep the user waiting
