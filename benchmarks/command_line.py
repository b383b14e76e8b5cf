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


def peak_mb(*arguments: object) -> float:
    """Of a Python with these arguments, or of the largest process that it starts and waits for."""
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments} failed")
    return usage.ru_maxrss * RSS_UNIT_BYTES / 1e6
