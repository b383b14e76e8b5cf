"""Explicit channel paths: as TOML tables, and as CSV files that a run writes and a scenario reads."""

import csv
import io
import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import numpy as np

from dsp.channel.model import PathSpec
from dsp.paths import Paths
from testbed.errors import InputError
from testbed.scenario.keys import Key, find_key, unknown_key
from testbed.scenario.quantities import decimal_mark, parse_quantity, unit_scale
from testbed.scenario.rules import quote, squash
from testbed.scenario.sections import MAX_HERTZ, MAX_PATHS
from testbed.scenario.text import read_text

PATH_KEYS = {
    name: Key(text, unit=unit, low=low, high=high, name=name, kind=float, optional=False, default=0.0)
    for name, text, unit, low, high in (
        ("gain_db", "Power against the other paths. Together they are scaled to a power of 1.", "dB", -300, 300),
        ("phase_deg", "Phase at the start of the first frame.", "deg", -1e6, 1e6),
        ("delay_s", "Delay.", "s", 0, 1e5),
        ("doppler_hz", "Doppler shift, of either sign.", "Hz", -MAX_HERTZ, MAX_HERTZ),
    )
}
_COLUMNS = {name.partition("_")[0]: name for name in PATH_KEYS} | {"power": "gain_db"}
_HEADING = re.compile(rf"({'|'.join(_COLUMNS)})(?:[\s_]*shift)?[\s_/(\[-]*(?:in )?(.*?)[\s)\]]*", re.IGNORECASE)
_IGNORED_COLUMNS = {"", "path", "tap", "index", "no", "number", "name", "label", "note", "notes", "comment", "unnamed0"}


def read_paths(value: object, where: str = "channel.paths") -> tuple[PathSpec, ...]:
    """Paths from a table, a list of tables or PathSpecs, or the TOML or JSON text of either."""
    if isinstance(value, str):
        value = parse_inline(value, where)
    if isinstance(value, Mapping | PathSpec):
        value = [value]
    if not isinstance(value, list | tuple):
        raise InputError(f"{where} = {quote(value)}: it must be a list like [{{delay_s = 2e-6, doppler_hz = 300}}]")
    if len(value) > MAX_PATHS:
        raise InputError(f"{where} has {len(value)} paths, and the limit is {MAX_PATHS}")
    return tuple(_read_path(item, f"{where}, path {number}: ") for number, item in enumerate(value, 1))


def parse_inline(text: str, where: str) -> object:
    """A list or table typed on one line, as TOML or JSON."""
    try:
        return tomllib.loads(f"value = {text.strip() or '[]'}")["value"]
    except (ValueError, RecursionError):
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            raise InputError(f"{where} = {quote(text)}: write a list of tables, as in [{{key = 1}}]") from None


def _read_path(item: object, where: str) -> PathSpec:
    if isinstance(item, PathSpec):
        item = vars(item)
    if not isinstance(item, Mapping):
        raise InputError(f"{where}{quote(item)} must be a table of {', '.join(PATH_KEYS)}")
    fields = {}
    for typed, value in item.items():
        key = find_key(typed, PATH_KEYS, where)
        if key.name in fields:
            raise InputError(f"{where}{key.name} is given twice")
        try:
            fields[key.name] = key.read(value)
        except InputError as error:
            raise InputError(f"{where}{error}") from None
    return PathSpec(**fields)


def read_paths_csv(file: Path) -> tuple[PathSpec, ...]:
    """Paths from a table with a heading row, which may follow a title and may state other units, as in "Delay (ns)".

    The units may also have a row of their own, under the heading.
    """
    delimiter, rows = _table(read_text(file), file)
    (heading_line, heading), *body = rows
    units = body.pop(0)[1] if body and _is_units_row(heading, body[0][1]) else []
    columns = _columns(heading, units, f"{file}, line {heading_line}: ")
    if not 0 < len(body) <= MAX_PATHS:
        raise InputError(f"{file} has {len(body)} paths under its heading: it must have from 1 to {MAX_PATHS}")
    marks = {decimal_mark(row[index]) for _, row in body for index in columns if index < len(row)} - {None}
    mark = marks.pop() if len(marks) == 1 else None

    paths = []
    for line, row in body:
        where = f"{file}, line {line}: "
        if len(row) <= max(columns) or any(row[len(heading) :]):
            raise InputError(
                f"{where}{len(row)} cells stand under {len(heading)} headings"
                + ("; decimal commas need semicolons between cells" if delimiter == "," and row[len(heading) :] else "")
            )
        fields = {}
        for index, (name, unit) in columns.items():
            try:
                fields[name] = parse_quantity(
                    row[index], PATH_KEYS[name].unit, mark=mark, point_may_group=delimiter == ";", default_unit=unit
                )
            except ValueError as error:
                raise InputError(f"{where}{name} = {quote(row[index])}: {error}") from None
        paths.append(_read_path({name: float(number) for name, number in fields.items()}, where))
    return tuple(paths)


def _table(text: str, file: Path) -> tuple[str, list[tuple[int, list[str]]]]:
    """The delimiter, and the rows with their line numbers from the heading on, less empty rows and comments."""
    lines = text.split("\n")
    best = (0, 0, ",")
    for start, line in enumerate(lines[:200]):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line[:2000].lstrip("# ")], delimiter=delimiter, skipinitialspace=True), [])
            known = sum(_is_heading(cell) for cell in cells)
            if known > best[0]:
                best = (known, start, delimiter)
    known, start, delimiter = best
    if not known:
        raise InputError(f"{file} has no heading row: begin it with {','.join(PATH_KEYS)}")
    lines[start] = lines[start].lstrip("# ")
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(start + reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"{file}, line {start + reader.line_num}: {error}") from None
    return delimiter, [(line, row) for line, row in rows if any(row) and not _is_comment(row)]


def _is_comment(row: list[str]) -> bool:
    # A spreadsheet's #DIV/0! or #### stands for a path's value, and that path must not vanish unnoticed.
    return row[0].startswith("#") and not (any(row[1:]) and re.fullmatch(r"#[A-Z#][A-Z#/0!?]*", row[0]))


def _is_heading(cell: str) -> bool:
    match = _HEADING.fullmatch(cell.strip())
    return match is not None and not re.search(r"[\s,;|]", match[2])


def _is_units_row(heading: list[str], row: list[str]) -> bool:
    """Under the headings that we know it has no number, and at least one unit."""
    cells = [(match, cell) for name, cell in zip(heading, row, strict=False) if (match := _HEADING.fullmatch(name))]
    if any(re.search("[0-9]", cell) for _, cell in cells):
        return False
    return any(_bare(cell) and _scale(_bare(cell), _COLUMNS[match[1].lower()]) for match, cell in cells)


def _bare(unit: str) -> str:
    """Without the brackets or the "in" that a row of units may have. A dash stands for none."""
    return re.sub(r"^in |^-$", "", unit.strip("()[]/# "), flags=re.IGNORECASE)


def _scale(unit: str, name: str) -> Decimal | None:
    with suppress(ValueError):
        return unit_scale(unit, PATH_KEYS[name].unit)
    return None


def _columns(heading: list[str], units: list[str], where: str) -> dict[int, tuple[str, str]]:
    """The key and the typed unit of each column that holds a path's value."""
    columns: dict[int, tuple[str, str]] = {}
    # While a key has no column, one that we do not know may be that key under another name.
    complete = sum(map(_is_heading, heading)) == len(PATH_KEYS)
    for index, cell in enumerate(heading):
        match = _HEADING.fullmatch(cell)
        if (complete and not _is_heading(cell)) or squash(cell) in _IGNORED_COLUMNS:
            continue
        if not match:
            raise unknown_key(cell, PATH_KEYS, where)
        name, unit = _COLUMNS[match[1].lower()], match[2]
        if below := _bare(units[index]) if index < len(units) else "":
            if unit and _scale(unit, name) != _scale(below, name):
                raise InputError(f"{where}column {quote(cell)} has another unit below it, {quote(below)}: keep one")
            unit = below
        if any(name == taken for taken, _ in columns.values()):
            raise InputError(f"{where}two columns give {name}")
        # Gain could be linear, phase in radians and delay in samples, so only Doppler goes without saying.
        if not unit and name != "doppler_hz":
            raise InputError(f"{where}column {quote(cell)} states no unit: head it {name}, or add a row of units")
        try:
            unit_scale(unit, PATH_KEYS[name].unit)
        except ValueError as error:
            raise InputError(f"{where}column {quote(cell)}: {error}") from None
        columns[index] = (name, unit)
    return columns


def path_specs(paths: Paths, sample_rate_hz: float, *, normalise: bool = True) -> tuple[PathSpec, ...]:
    """One frame's paths in a scenario's units, in order of delay.

    Estimated gains are in the units of the radio's samples. `normalise` scales them to a total power of 1, so that
    `channel.ebn0_db` keeps its meaning when they are replayed.
    """
    power = np.abs(paths.gain).astype(float) ** 2
    scale = power.sum() if normalise else 1.0
    return tuple(
        PathSpec(
            gain_db=max(float(10 * np.log10(power[index] / scale)), PATH_KEYS["gain_db"].low),
            phase_deg=float(np.degrees(np.angle(paths.gain[index]))),
            delay_s=float(paths.delay[index] - min(0.0, paths.delay.min())) / sample_rate_hz,
            doppler_hz=float(paths.doppler[index]) * sample_rate_hz,
        )
        for index in np.argsort(paths.delay, kind="stable")
        if power[index] > 0
    )


def paths_csv(paths: Iterable[PathSpec]) -> str:
    """The text of a file that `channel.paths_csv` reads back exactly."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(PATH_KEYS)
    writer.writerows([getattr(path, name) for name in PATH_KEYS] for path in paths)
    return text.getvalue()
