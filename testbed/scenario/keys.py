"""The table of scenario keys, read off the model's annotations."""

import difflib
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import msgspec

from dsp.channel.impairments import RANGES, Impairments
from testbed.errors import InputError
from testbed.scenario.model import Scenario
from testbed.scenario.rules import Rule, option_rule, quote, read_value
from testbed.scenario.sections import IMPAIRMENT_HELP, MAX_HERTZ, Section
from testbed.scenario.slots import OPTION_SECTIONS, OPTIONS, is_option, loaded_entries, option_names, owners

_DEEPEST_NAME = 8
"""In dots. No key is as deep, and the limit keeps a table that holds itself from being followed for ever."""
_SAME_WORD, _SAME_MEANING, _SECTION_WEIGHT = 0.5, 0.4, 0.4
"""What makes a known key near a mistyped one, beside the likeness of their last words, which runs from 0 to 1."""


@dataclass(frozen=True, kw_only=True)
class Key(Rule):
    """A dotted key with its rule. `kind` is bool, int, float, str or, for a list of tables, tuple.

    It is `object` for an option whose plug-in is not loaded, or that two plug-ins have with different types.
    """

    name: str
    kind: type
    optional: bool
    default: Any

    def read(self, value: object) -> Any:
        return read_value(self.name, self.kind, self.optional, self, value)


def keys_of(section: type[Section], prefix: str = "") -> dict[str, Key]:
    """The keys of a section and of those inside it."""
    keys = {}
    hints = get_type_hints(section, include_extras=True)
    for field in msgspec.structs.fields(section):
        hint, name = hints[field.name], prefix + field.name
        if get_origin(hint) is Annotated:
            keys[name] = _key(name, *get_args(hint), default=field.default)
        elif hint is Impairments:
            keys |= {key.name: key for key in _impairment_keys()}
        elif isinstance(hint, type) and issubclass(hint, Section):
            keys |= keys_of(hint, f"{name}.")
    return keys


def _key(name: str, hint: Any, rule: Rule, *, default: Any) -> Key:
    optional = type(None) in get_args(hint)
    kind = get_args(hint)[0] if optional else get_origin(hint) or hint
    return Key(**vars(rule), name=name, kind=kind, optional=optional, default=default)


def _impairment_keys() -> Iterator[Key]:
    """The emulator's own settings serve as a section, so its fields, defaults and ranges are the keys'."""
    units = {"db": "dB", "hz": "Hz", "s": "s", "deg": "deg", "ppm": "ppm", "samples": "samples"}
    for name, hint in get_type_hints(Impairments).items():
        low, high = RANGES[name]
        unit = units.get(name.rpartition("_")[2], "")
        rule = Rule(IMPAIRMENT_HELP[name], unit=unit, low=max(low, -MAX_HERTZ), high=min(high, MAX_HERTZ))
        yield _key(f"impairments.{name}", hint, rule, default=getattr(Impairments, name))


def _option_key(name: str) -> Key:
    entries = owners(name, loaded_entries())
    defaults = [entry.defaults[name.partition(OPTIONS)[2]] for entry in entries]
    kinds = set(map(type, defaults))
    uses = [f"the {each.kind} {each.name} (unset: {value!r})" for each, value in zip(entries, defaults, strict=True)]
    rule = option_rule(f"An option of {' and '.join(uses) or 'a plug-in that is not loaded'}.")
    return Key(**vars(rule), name=name, kind=kinds.pop() if len(kinds) == 1 else object, optional=True, default=None)


class KeyTable(dict[str, Key]):
    """Lists the declared keys. Plug-ins come and go, so the key of an option is made when it is asked for."""

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or is_option(name)

    def __missing__(self, name: str) -> Key:
        if not is_option(name):
            raise KeyError(name)
        return _option_key(name)


# The file is read at once and its paths are kept, so that a scenario never depends on another file.
_PATHS_CSV = Key("A CSV file to read the paths from.", name="channel.paths_csv", kind=str, optional=False, default=None)
KEYS = KeyTable(
    (key.name, key)
    for declared in keys_of(Scenario).values()
    for key in ((declared, _PATHS_CSV) if declared.name == "channel.paths" else (declared,))
)


def key_names() -> list[str]:
    """The declared keys, and the options of the plug-ins that are loaded."""
    return [*KEYS, *option_names(loaded_entries())]


def normal_name(typed: object) -> str:
    """A dotted name in lower case, with underscores for hyphens and spaces. An option keeps its case."""
    name = ".".join(re.sub(r"[\s-]+", "_", part.strip()) for part in str(typed).split("."))
    parts = re.split(r"(?i)(?<=\.options\.)(\w+)", name)
    return "".join(part if index % 2 else part.casefold() for index, part in enumerate(parts))


def find_key(typed: str, keys: Mapping[str, Key] = KEYS, where: str = "") -> Key:
    """The key of that name, or an InputError that names the nearest."""
    name = normal_name(typed)
    if name in keys:
        return keys[_as_registered(name) if is_option(name) else name]
    if name.removesuffix(".options") in OPTION_SECTIONS and name.endswith(".options"):
        raise InputError(f"{where}{name} is a section, not a key: set {name}.NAME, for a plug-in's option NAME")
    inside = [key for key in keys if key.startswith(f"{name}.")]
    if inside:
        raise InputError(f"{where}{name} is a section, not a key: set one of {', '.join(inside)}")
    raise unknown_key(typed, key_names() if keys is KEYS else keys, where)


def _as_registered(name: str) -> str:
    """An option as its plug-in spells it, unless the plug-in has two that differ only in case."""
    alike = [known for known in option_names(loaded_entries()) if known.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else name


def unknown_key(typed: str, known: Collection[str], where: str = "") -> InputError:
    name = normal_name(typed)[:100]
    section, _, leaf = name.rpartition(".")

    def nearness(key: str) -> float:
        key_section, _, key_leaf = key.rpartition(".")
        # The right word in the wrong section, or without its unit, is a commoner slip than a misspelling.
        is_meant = leaf == key_leaf.rpartition("_")[0] or key_leaf == _MEANT.get(leaf)
        bonus = _SAME_WORD * (leaf == key_leaf) + _SAME_MEANING * is_meant
        return _likeness(leaf, key_leaf) + _SECTION_WEIGHT * _likeness(section, key_section) + bonus

    nearest = _MEANT_KEYS[leaf] if _MEANT_KEYS.get(leaf) in known else max(known, key=nearness)
    return InputError(f"{where}unknown key {quote(typed)}: did you mean {nearest}?")


# What people call a key, where spelling would not lead to it.
_MEANT = {
    **dict.fromkeys(("snr", "snr_db", "eb/n0", "ebno"), "ebn0_db"),
    **dict.fromkeys(("prefix", "cyclic_prefix", "cp_length"), "cp"),
    **dict.fromkeys(("fs", "rate", "samp_rate"), "sample_rate_hz"),
    **dict.fromkeys(("type", "waveform"), "kind"),
    "constellation": "modulation",
    "model": "profile",
    "pilots": "pilot_fraction",
    "spectrum": "doppler_spectrum",
    "uri": "device",
    "errors": "bit_errors",
}
_MEANT_KEYS = {
    **dict.fromkeys(("code", "fec", "ldpc"), "coding.kind"),
    **dict.fromkeys(("code_rate", "coderate"), "coding.rate"),
    **dict.fromkeys(("fer", "bler", "codeword_errors_below"), "expect.codeword_error_rate_below"),
}


def _likeness(one: str, other: str) -> float:
    return difflib.SequenceMatcher(None, one, other).ratio()


def flatten(table: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested tables as (dotted name, value). An axis of a sweep stays whole, since a range is a table too."""
    for typed, value in table.items():
        name = normal_name(f"{prefix}{typed}")
        is_axis = name.startswith("sweep.") and (name.removeprefix("sweep.") in KEYS or "," in name)
        if isinstance(value, Mapping) and name not in KEYS and not is_axis:
            if name.count(".") > _DEEPEST_NAME:
                raise unknown_key(name, KEYS)
            yield from flatten(value, f"{name}.")
        else:
            yield name, value


def get_value(scenario: Scenario, name: str) -> Any:
    """The value of a dotted key."""
    if is_option(name):
        return scenario.options.get(name)
    key = find_key(name)
    return None if key is _PATHS_CSV else reduce(getattr, key.name.split("."), scenario)


def value_in_force(scenario: Scenario, name: str) -> Any:
    """The same, but an option that is not set has the default of the plug-in in force, if that is loaded."""
    value = get_value(scenario, name)
    if value is None and (entries := owners(name, scenario.entries_in_force())):
        return entries[0].defaults[name.partition(OPTIONS)[2]]
    return value


def differences(before: Scenario, after: Scenario) -> dict[str, Any]:
    """The keys whose values differ, with their values in `after`."""
    names = (*KEYS, *before.options, *after.options)
    return {name: get_value(after, name) for name in names if get_value(before, name) != get_value(after, name)}
