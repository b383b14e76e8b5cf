"""A worker process: `python -m testbed.link.workers.main ROLE ADDRESS SCRATCH`, started by a controller or a node.

It exits with status 0 only if any radio that it held is known to be silent.
"""

import gc
import os
import sys
import threading
import time
import traceback
from importlib import import_module
from pathlib import Path

from drivers.errors import RadioError, RadioSetupError
from testbed.errors import InputError, LinkError, describe_plugin_error
from testbed.link import handover
from testbed.link.topology import Topology
from testbed.link.wire import orders, reports
from testbed.link.workers.control_channel import ControlChannel, Halted
from testbed.link.workers.plugin_host import host_plugins

EXIT_UNSILENCED = 3
_EXIT_TIMEOUT_S = 3.0


def main(role: str, address: str, scratch: str) -> int:
    control = ControlChannel(role, address, Path(scratch))
    threading.Thread(target=_end_if_stuck, args=(control,), daemon=True).start()
    try:
        gc.disable()  # importing makes many objects, and hardly any garbage
        worker = import_module(f"{__package__}.{role}")
        gc.freeze()
        gc.enable()
        handover.load_plugins(control.scratch)
        if handover.has_plugins(control.scratch):
            host_plugins(control)
        setup = control.next_order()
        control.is_realtime = isinstance(setup, orders.Setup) and Topology.of(setup.scenario).realtime
        worker.serve(control, setup)
        control.report(control.status())
        control.report(reports.Ended())
        control.halted.wait()
    except Halted:
        pass
    except Exception as error:
        control.error = control.error or error
    if control.error:
        control.report(_failure(role, control.error))
    control.halted.set()
    status = _release_radio(control)
    control.close()
    time.sleep(0.03)  # lets ZeroMQ's own thread pass on the last reports
    return status


def _failure(role: str, error: Exception) -> reports.Failed:
    from dsp.plugins.errors import PluginError

    if isinstance(error, PluginError):
        return reports.Failed(describe_plugin_error(error))
    if isinstance(error, InputError | RadioSetupError):
        return reports.Failed(str(error), "input")
    if isinstance(error, LinkError | RadioError | OSError):
        return reports.Failed(f"{role.upper()} failed: {error}")
    return reports.Failed(f"{role.upper()} crashed:\n{''.join(traceback.format_exception(error))[-4000:]}")


def _release_radio(control: ControlChannel) -> int:
    if not control.radio:
        return 0
    status = 0
    try:
        control.radio.silence()
    except RadioError:
        status = EXIT_UNSILENCED
    try:
        control.radio.close()
    except (RadioError, OSError) as error:
        control.report(reports.Notice("error", "radio", str(error)))
    return status


def _end_if_stuck(control: ControlChannel) -> None:
    """A kernel that is compiling, or a device that hangs, must not leave an orphan."""
    control.halted.wait()
    time.sleep(_EXIT_TIMEOUT_S)
    os._exit(EXIT_UNSILENCED)


if __name__ == "__main__":
    # Not sys.exit: threads may still be inside a kernel or a vendor's library, which tearing down would crash.
    os._exit(main(*sys.argv[1:]))
