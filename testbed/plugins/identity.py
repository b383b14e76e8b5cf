"""What a run folder records of a plug-in, so that a figure can be traced to the code that made it."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import CodeType
from typing import TYPE_CHECKING, Any

from msgspec import Struct

from testbed.plugins.origins import origin_of, registered

if TYPE_CHECKING:
    from dsp.registry import Entry
    from testbed.scenario import Scenario

_SHOWN_DIGITS = 12


class PluginRecord(Struct, frozen=True):
    """`hash` is the SHA-256 of the file that `source` names, or of the functions' text if they are in no file, as in a
    notebook. `defaults` are the plug-in's own settings. `node` is set where a node had other code under this name."""

    name: str
    kind: str
    hash: str
    source: str
    defaults: dict[str, Any] = {}
    node: str | None = None

    def __str__(self) -> str:
        return f"the {self.kind} {self.name!r}"

    @property
    def short_hash(self) -> str:
        return self.hash[:_SHOWN_DIGITS]


_known: list[tuple["Entry", PluginRecord]] = []
"""An entry keeps the record that it was first given, since its file may be edited while it runs."""


def records(*scenarios: "Scenario") -> list[PluginRecord]:
    """Of each loaded plug-in that these scenarios use, in their sweeps and timelines too."""
    entries = registered()
    used = {pair for scenario in scenarios for pair in scenario.plugins_used()} if entries else set()
    return [record_of(entry) for entry in entries if (entry.kind, entry.name) in used]


def loaded_records() -> list[PluginRecord]:
    """Of every plug-in in this process."""
    return [record_of(entry) for entry in registered()]


def record_of(entry: "Entry") -> PluginRecord:
    if not (record := next((record for known, record in _known if known is entry), None)):
        source, content = _source(entry)
        record = PluginRecord(entry.name, entry.kind, hashlib.sha256(content).hexdigest(), source, dict(entry.defaults))
        remember(entry, record)
    return record


def remember(entry: "Entry", record: PluginRecord) -> None:
    _known.insert(0, (entry, record))


def _source(entry: "Entry") -> tuple[str, bytes]:
    origin = origin_of(entry)
    if origin and origin.source is not None:
        return str(origin.path), origin.source
    file = getattr(sys.modules.get(entry.module), "__file__", None)
    if file and Path(file).is_file():
        return str(Path(file).resolve()), Path(file).read_bytes()
    return entry.module, "\n".join(map(_text, entry.functions)).encode()


def _text(function: Callable[..., Any]) -> str:
    if isinstance(function, partial):
        return f"{_text(function.func)} {function.args} {function.keywords}"
    code = getattr(inspect.unwrap(function), "__code__", None) or getattr(type(function).__call__, "__code__", None)
    if code is None:
        return repr(function)
    try:
        return inspect.getsource(code)
    except OSError:  # typed at a prompt
        return _bytecode(code)


def _bytecode(code: CodeType) -> str:
    constants = [_bytecode(each) if isinstance(each, CodeType) else repr(each) for each in code.co_consts]
    return f"{code.co_code.hex()} {code.co_names} {constants}"
