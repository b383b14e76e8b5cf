"""Scenarios as TOML text."""

import json
import re
import tomllib
from typing import Any

import msgspec
import tomli_w

from testbed.errors import InputError
from testbed.scenario.keys import KEYS, get_value
from testbed.scenario.model import Scenario
from testbed.scenario.plugin_checks import is_spare
from testbed.scenario.rules import PLUGIN_MARK, match_choice, quote
from testbed.scenario.sections import Axis, Step
from testbed.scenario.slots import OPTIONS, SLOT_KEYS, SLOTS

FORMAT_VERSION = 1
"""A file may state it as `format_version`, as those that we write do."""

_MOST_CHARACTERS_REREAD = 5_000_000
"""The whole text is parsed again after each repair, so this bounds the time that they take."""
_LONGEST_REPAIRED_LINE = 1000
_BARE_FRACTION = re.compile(r"""(?<![\w"'/.])\d+/\d+(?=\s*[,\]}])""")
_ASSIGNMENT = re.compile(r"""(\s*[^=#\[]+=\s*)(?:["“”„'‘](.*?)["“”'’]|([^\s"'\[{#][^#]*?))\s*(?:#.*)?""")


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML, reading as text the values that people leave unquoted (2.4 GHz, qpsk) or misquote ("C:\\data")."""
    lines = text.split("\n")
    repaired: set[int] = set()
    while True:
        try:
            return tomllib.loads("\n".join(lines) + "\n")
        except tomllib.TOMLDecodeError as error:
            place = re.search(r"line (\d+)", str(error))
            index = min(int(place[1]), len(lines)) - 1 if place else None
            if index is None:
                raise InputError(f"not valid TOML: {error}") from None
            repair = _repair(lines[index])
            if repair is None or index in repaired or len(repaired) * len(text) > _MOST_CHARACTERS_REREAD:
                original = text.split("\n")[index].strip()
                raise InputError(f"not valid TOML: {error}: {quote(original)}") from None
            lines[index] = repair
            repaired.add(index)
        except (ValueError, RecursionError):
            raise InputError("not valid TOML: a number is too long, or lists are nested too deeply") from None


def _repair(line: str) -> str | None:
    line = line.replace("\xa0", " ")
    match = _ASSIGNMENT.fullmatch(line) if len(line) < _LONGEST_REPAIRED_LINE else None
    if match:
        return match[1] + json.dumps(match[3] or match[2], ensure_ascii=False)
    line = _BARE_FRACTION.sub(r'"\g<0>"', line)
    return line.replace("“", '"').replace("”", '"')


def to_toml(scenario: Scenario) -> str:
    """The scenario with every default written out. It refers to no other scenario or CSV file.

    Options that none of its plug-ins has are left out. A plug-in's own defaults are only comments, since an option that
    is set would hold for any other plug-in that has one of that name.
    """
    tables: dict[str, list[str]] = {"": [f"format_version = {FORMAT_VERSION}"]}
    for name in KEYS:
        section, _, leaf = name.rpartition(".")
        value = get_value(scenario, name)
        if value is not None and value != ():
            tables.setdefault(section, []).extend([] if name == "timeline" else [_assignment(leaf, name, value)])
    for name, value in scenario.options.items():
        if not is_spare(scenario, name):
            section, _, leaf = name.partition(".")
            tables[section].append(_assignment(leaf, name, value))
    for entry in scenario.entries_planned():
        section = SLOTS[entry.kind].section
        for option, default in entry.defaults.items():
            if section + OPTIONS + option not in scenario.options:
                tables[section].append(f"# options.{option} = {_value(default)} by default, for {entry.name}")
    tables["sweep"] += [_axis(axis) for axis in scenario.sweep.axes]
    if scenario.sweep == Scenario().sweep:
        del tables["sweep"]
    blocks = [[f"[{section}]", *lines] if section else lines for section, lines in tables.items()]
    return "\n\n".join("\n".join(lines) for lines in [*blocks, *map(_step, scenario.timeline)]) + "\n"


def _assignment(written: str, name: str, value: Any) -> str:
    """The line that sets the key `name`, which in this table is `written` so."""
    return f"{written if written.isascii() else json.dumps(written, ensure_ascii=False)} = {_key_value(name, value)}"


def _key_value(name: str, value: Any) -> str:
    """A plug-in's name is marked if, without the plug-in, it would be read as a built-in one."""
    if slot := SLOT_KEYS.get(name):
        built_in = [each for each in slot if slot.is_built_in(each)]
        if match_choice(value, built_in) not in (None, value):
            return _value(PLUGIN_MARK + value)
    return _value(value)


def _value(value: Any) -> str:
    if isinstance(value, tuple):
        tables = (", ".join(f"{name} = {_value(number)}" for name, number in vars(path).items()) for path in value)
        return "[\n" + "".join(f"    {{ {table} }},\n" for table in tables) + "]"
    # TOML has no null, so a key that a sweep or a step unsets gets the empty text, which reads back as unset.
    return tomli_w.dumps({"value": "" if value is None else value}).removeprefix("value = ").rstrip("\n")


def _axis(axis: Axis) -> str:
    rows = [", ".join(map(_key_value, axis.keys, row)) for row in axis.values]
    items = rows if len(axis.keys) == 1 else [f"[{row}]" for row in rows]
    return f'"{", ".join(axis.keys)}" = [{", ".join(items)}]'


def _step(step: Step) -> list[str]:
    fields = msgspec.structs.asdict(step)
    stated = {name: value for name, value in fields.items() if name != "changes" and value != getattr(Step(), name)}
    return ["[[timeline]]", *(_assignment(name, name, value) for name, value in (stated | step.changes).items())]
