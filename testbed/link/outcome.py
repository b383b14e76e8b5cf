"""How a run ended, as its owner learns it."""

from pathlib import Path
from typing import Any

from testbed.errors import InputError, LinkError
from testbed.link.telemetry import Telemetry
from testbed.runlog.reader import read_summary, rebuild_summary


def final_summary(telemetry: Telemetry) -> dict[str, Any]:
    """summary.json; on a full disk, the shorter one that the controller sent; if it was lost, one from the rows."""
    folder = Path(telemetry.folder or "")
    return read_summary(folder) or telemetry.summary or rebuild_summary(folder)


def raise_failure(telemetry: Telemetry) -> None:
    if telemetry.error:
        raise (InputError if telemetry.error_cause == "input" else LinkError)(telemetry.error)
