"""The parts of a report: tables, and figures with their captions."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Table:
    """Rows under headings. It is saved as `name`.csv."""

    name: str
    headings: Sequence[str]
    rows: Sequence[Sequence[object]]

    def save(self, folder: Path) -> None:
        with (folder / f"{self.name}.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([self.headings, *([_cell(value) for value in row] for row in self.rows)])


@dataclass(frozen=True)
class Chart:
    """A figure that has been saved as `name`.png and `name`.pdf, and the name of the table that holds its numbers."""

    name: str
    title: str
    caption: str
    table: str


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if value != value else f"{value:.8g}"
    # A spreadsheet would run such text as a formula; after an apostrophe it stays text.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value
