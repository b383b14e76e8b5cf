"""What this process has imported as plug-ins, and which import registered each entry."""

import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dsp.registry import Entry


@dataclass(frozen=True)
class Origin:
    """A file or a module to import. A file's `source` is kept as it was read, so that every process of a run executes
    the same text, even if the file is edited meanwhile."""

    module: str
    path: Path | None = None
    source: bytes | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return self.module if self.source is None else str(self.path)


imported: dict[Origin, list["Entry"]] = {}
"""In the order of import, with the entries that each registered."""


def registered() -> list["Entry"]:
    """Every plug-in, however it was registered. There is none before `dsp` is imported, which takes a while."""
    registry = sys.modules.get("dsp.registry")
    return list(registry.plugins()) if registry else []


def origin_of(entry: "Entry") -> Origin | None:
    """None for a plug-in that the user's own script or notebook registered."""
    return next((origin for origin, entries in imported.items() if any(entry is each for each in entries)), None)
