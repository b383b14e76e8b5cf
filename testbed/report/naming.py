"""Scenario keys and values as they should read in a figure."""

import re
from collections.abc import Mapping
from typing import Any

from testbed.report.curves import EBN0_LABEL
from testbed.scenario import KEYS
from testbed.scenario.changes import show_rate, show_value
from testbed.scenario.slots import OPTIONS, SLOT_KEYS, is_option

EBN0 = "channel.ebn0_db"
_NAMES = (*SLOT_KEYS, "waveform.modulation", "channel.profile")
"""Keys whose values say what they are."""
_WORDS = {
    EBN0: "Eb/N0",
    "waveform.kind": "waveform",
    "coding.kind": "code",
    "coding.rate": "code rate",
    "coding.length": "codeword length",
    "coding.iterations": "decoder iterations",
    "coding.passes": "turbo passes",
}
_CAPITALS = re.compile(r"\b(tx|rx|adc|dc|iq|csi|agc)\b")
_LONGEST_LABEL = 90


def key_words(name: str) -> str:
    """ "radio.tx.gain_db" as "TX gain"."""
    if name in _WORDS or is_option(name):
        return _WORDS.get(name) or name.partition(OPTIONS)[2]
    words = re.sub(r"_(db|hz|kmh|m_s|s|deg|ppm)$", "", name.split(".", 1)[-1])
    return _CAPITALS.sub(lambda match: match[0].upper(), re.sub("[._]", " ", words))


def axis_label(names: tuple[str, ...]) -> str:
    if names == (EBN0,):
        return EBN0_LABEL
    text = ", ".join(f"{key_words(name)} ({_unit(name)})" if _unit(name) else key_words(name) for name in names)
    return text if text[:2] in ("m", "n", "m,", "n,") or is_option(names[0]) else text[0].upper() + text[1:]


def value_words(name: str, value: Any) -> str:
    if name == "coding.rate":
        return show_rate(float(value))
    if name in SLOT_KEYS:
        return "uncoded" if value in SLOT_KEYS[name].blank else SLOT_KEYS[name].title(value)
    return str(value).upper() if name in _NAMES and value is not None else show_value(value)


def legend_label(source: str, values: Mapping[str, Any]) -> str:
    """ "lab: GOCDM, MP, speed = 100 km/h"."""
    parts = [
        value_words(name, value)
        if (name in _NAMES and value is not None) or isinstance(value, tuple)
        else f"{key_words(name)} = {value_words(name, value)} {'' if value is None else _unit(name)}".rstrip()
        for name, value in values.items()
        if value is not None or not is_option(name)
    ]
    label = ": ".join(filter(None, (source, ", ".join(parts))))
    return label if len(label) <= _LONGEST_LABEL else f"{label[: _LONGEST_LABEL // 2]}…{label[-_LONGEST_LABEL // 2 :]}"


def described_label(source: str, described: str) -> str:
    """The same for keys and values that `describe` has already made into text. Any other text is kept as it is."""
    pairs = [part.partition(" = ") for part in described.split(", ")]
    if all(name in KEYS for name, _, _ in pairs):
        return legend_label(source, {name: value for name, _, value in pairs})
    return legend_label(": ".join(filter(None, (source, described))), {})


def _unit(name: str) -> str:
    return KEYS[name].unit.replace("ratio", "")
