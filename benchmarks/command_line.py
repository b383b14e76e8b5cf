"""Running `gocdm` from a benchmark, as a user would."""

import json
import subprocess
import sys


def gocdm(*arguments: object) -> dict:
    """The command's JSON result."""
    command = [sys.executable, "-m", "testbed", *map(str, arguments), "--json"]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
