"""Scenario keys and values as they should read in a figure."""

import re
from collections.abc import Mapping
from typing import Any

from testbed.report.curves import EBN0_LABEL
from testbed.scenario import KEYS
from testbed.scenario.changes import show_value

EBN0 = "channel.ebn0_db"
_ACRONYMS = ("waveform.kind", "waveform.modulation", "receiver.detector", "channel.profile")
_CAPITALS = re.compile(r"\b(tx|rx|adc|dc|iq|csi|agc)\b")
_LONGEST_LABEL = 90


def key_words(name: str) -> str:
    """ "radio.tx.gain_db" as "TX gain"."""
    if name in (EBN0, "waveform.kind"):
        return "Eb/N0" if name == EBN0 else "waveform"
    words = re.sub(r"_(db|hz|kmh|m_s|s|deg|ppm)$", "", name.split(".", 1)[-1])
    return _CAPITALS.sub(lambda match: match[0].upper(), re.sub("[._]", " ", words))


def axis_label(names: tuple[str, ...]) -> str:
    if names == (EBN0,):
        return EBN0_LABEL
    text = ", ".join(f"{key_words(name)} ({_unit(name)})" if _unit(name) else key_words(name) for name in names)
    return text if text[:2] in ("m", "n", "m,", "n,") else text[0].upper() + text[1:]


def value_words(name: str, value: Any) -> str:
    return str(value).upper() if name in _ACRONYMS and value is not None else show_value(value)


def legend_label(source: str, values: Mapping[str, Any]) -> str:
    """ "lab: GOCDM, MP, speed = 100 km/h"."""
    parts = [
        value_words(name, value)
        if (name in _ACRONYMS and value is not None) or isinstance(value, tuple)
        else f"{key_words(name)} = {show_value(value)} {'' if value is None else _unit(name)}".rstrip()
        for name, value in values.items()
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
