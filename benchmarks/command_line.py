"""Running `gocdm` from a benchmark, as a user would."""

import json
import os
import subprocess
import sys

RSS_UNIT_BYTES = 1 if sys.platform == "darwin" else 1024


def gocdm(*arguments: object) -> dict:
    """The command's JSON result."""
    command = [sys.executable, "-m", "testbed", *map(str, arguments), "--json"]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def usage(*arguments: object) -> tuple[float, float] | None:
    """The peak MB and the CPU seconds of a Python with these arguments, or None if it fails.

    The peak is that of the largest among it and the processes that it starts and waits for.
    """
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, used = os.wait4(process.pid, 0)
    return None if status else (used.ru_maxrss * RSS_UNIT_BYTES / 1e6, used.ru_utime + used.ru_stime)


def peak_mb(*arguments: object) -> float:
    if not (used := usage(*arguments)):
        sys.exit(f"{arguments} failed")
    return used[0]
