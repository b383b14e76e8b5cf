"""How a run ended, as its owner learns it."""

from pathlib import Path
from typing import Any

from testbed.errors import InputError, LinkError
from testbed.link.telemetry import Telemetry
from testbed.runlog.reader import read_summary


def final_summary(telemetry: Telemetry) -> dict[str, Any] | None:
    """summary.json; on a full disk, the shorter one that the controller sent; None if the controller was lost."""
    if telemetry.summary is None or telemetry.folder is None:
        return None
    return read_summary(Path(telemetry.folder)) or telemetry.summary


def raise_failure(telemetry: Telemetry) -> None:
    if telemetry.error:
        raise (InputError if telemetry.error_cause == "input" else LinkError)(telemetry.error)
