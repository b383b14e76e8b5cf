"""A worker process: `python -m testbed.link.workers.main ROLE ADDRESS`, started by a controller or a node.

It exits with status 0 only if any radio that it held is known to be silent.
"""

import os
import sys
import threading
import time
import traceback
from importlib import import_module

from drivers.errors import RadioError, RadioSetupError
from testbed.errors import InputError, LinkError
from testbed.link.wire import reports
from testbed.link.workers.line import Halted, Line

EXIT_UNSILENCED = 3
_LAST_CHANCE_S = 3.0


def main(role: str, address: str) -> int:
    line = Line(role, address)
    threading.Thread(target=_end_if_stuck, args=(line,), daemon=True).start()
    try:
        worker = import_module(f"{__package__}.{role}")
        worker.serve(line, line.next_order())
        line.report(line.status())
        line.report(reports.Ended())
        line.halted.wait()
    except Halted:
        pass
    except Exception as error:
        line.error = line.error or error
    if line.error:
        line.report(_failure(role, line.error))
    line.halted.set()
    status = _release_radio(line)
    line.close()
    time.sleep(0.03)  # lets ZeroMQ's own thread pass on the last reports
    return status


def _failure(role: str, error: Exception) -> reports.Failed:
    if isinstance(error, InputError | RadioSetupError):
        return reports.Failed(str(error), "input")
    if isinstance(error, LinkError | RadioError | OSError):
        return reports.Failed(f"{role.upper()} failed: {error}")
    return reports.Failed(f"{role.upper()} crashed:\n{''.join(traceback.format_exception(error))[-4000:]}")


def _release_radio(line: Line) -> int:
    if not line.radio:
        return 0
    status = 0
    try:
        line.radio.silence()
    except RadioError:
        status = EXIT_UNSILENCED
    try:
        line.radio.close()
    except (RadioError, OSError) as error:
        line.report(reports.Notice("error", "radio", str(error)))
    return status


def _end_if_stuck(line: Line) -> None:
    """A kernel that is compiling, or a device that hangs, must not leave an orphan."""
    line.halted.wait()
    time.sleep(_LAST_CHANCE_S)
    os._exit(EXIT_UNSILENCED)


if __name__ == "__main__":
    # Not sys.exit: threads may still be inside a kernel or a vendor's library, which tearing down would crash.
    os._exit(main(*sys.argv[1:]))
