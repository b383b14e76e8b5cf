"""SigMF metadata as tools and people really write it.

Only what decoding needs is read, so a number for a date or a missing version costs nothing. Anything that would change
the result and can be read in two ways raises ValueError with the cause.
"""

import difflib
import json
import math
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from drivers.file.code_pages import decode_legacy
from drivers.file.datatypes import Datatype, parse_datatype

MAX_BYTES = 256_000_000
"""Room for the annotations of a million frames."""

_RATE = re.compile(r"\+?([0-9.,]+?)(e[+-]?[0-9]+)?([kKMG]|m(?=s))?(?:hz|s/s|sps|sa/s)?", re.IGNORECASE)
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


@dataclass(frozen=True)
class Capture:
    """The samples from `start` on, after `header_bytes` that are not samples. `gap` and `dropped` are a Chunk's.

    `frequency_hz` is the frequency at the centre of their band.
    """

    start: int = 0
    header_bytes: int = 0
    gap: int | None = None
    dropped: int = 0
    frequency_hz: float | None = None


@dataclass(frozen=True)
class Metadata:
    """`fields` is the whole global object, with its keys in lower case and SigMF's own without their "core:".

    `format` names the kind of file, and each of the `warnings` continues a sentence that begins with the file's name.
    """

    datatype: Datatype
    sample_rate_hz: float | None = None
    channels: int = 1
    trailing_bytes: int = 0
    captures: tuple[Capture, ...] = (Capture(),)
    fields: dict[str, Any] = field(default_factory=dict)
    format: str = "raw IQ"
    warnings: tuple[str, ...] = ()


def overridden(stated: Datatype | None, asked: Datatype | None) -> tuple[Datatype, tuple[str, ...]]:
    """The type to read, of which there must be one, and a warning if it is not the one that the file states."""
    if asked and stated and asked != stated:
        return asked, (f"states the datatype {stated.name}: --datatype overrides it with {asked.name}",)
    datatype = asked or stated
    assert datatype
    return datatype, ()


def parse_metadata(data: bytes, datatype: Datatype | None = None, rate_hz: float | None = None) -> Metadata:
    """A `datatype` overrides the stated one. With that or `rate_hz`, the field that it stands for may be wrong."""
    document, warnings = _load_json(data)
    fields = document.get("global") if isinstance(document, dict) else None
    if not isinstance(fields, dict):
        raise ValueError('it has no "global" object, so it is not SigMF metadata')
    if "datatype" not in fields and not datatype:
        near = difflib.get_close_matches("datatype", fields, n=1)
        hint = f" (is {near[0]!r} meant to be it?)" if near else ""
        raise ValueError(f'it has no core:datatype{hint}: add one to "global", such as "cf32_le"')
    near = difflib.get_close_matches("sample_rate", fields, n=1, cutoff=0.85)
    if near and "sample_rate" not in fields and not rate_hz:
        raise ValueError(f"its key {near[0]!r} is unknown: did you mean core:sample_rate?")
    stated: dict[str, Any] = {}
    for key, parse, option in (("datatype", parse_datatype, datatype), ("sample_rate", parse_rate, rate_hz)):
        try:
            stated[key] = parse(fields[key]) if key in fields else None
        except ValueError:
            if not option:
                raise
            warnings += (f"states the {key} {fields[key]!r:.40}: --{key.removeprefix('sample_')} overrides it",)
    datatype, override = overridden(stated.get("datatype"), datatype)
    return Metadata(
        datatype,
        sample_rate_hz=stated.get("sample_rate"),
        channels=whole_number(fields, "num_channels") or 1,
        trailing_bytes=whole_number(fields, "trailing_bytes") or 0,
        captures=_captures(document.get("captures", []), whole_number(fields, "offset") or 0),
        fields=fields,
        format="SigMF",
        warnings=warnings + override,
    )


def parse_rate(value: object) -> float:
    """A sample rate in hertz, from a number or from text such as "2e6", "2,4 MHz" or "2 MS/s"."""
    rate = _number(value)
    if not 0 < rate < math.inf:
        raise ValueError(f"the sample rate must be a positive number of hertz, such as 2e6, not {value!r}")
    return rate


def whole_number(fields: dict[str, Any], key: str) -> int | None:
    if key not in fields:
        return None
    value = fields[key]
    number = value if type(value) is int else _number(value)
    if not 0 <= number < 2**63 or number != int(number):
        raise ValueError(f"its {key} must be a whole number from 0 up, not {value!r}")
    return int(number)


def _number(value: object) -> float:
    """NaN for what is not a number."""
    text = re.sub(r"[\s_'’]", "", unicodedata.normalize("NFKC", str(value)))
    match = _RATE.fullmatch(text)
    if not match or "mHz" in text:
        return math.nan
    digits, exponent, prefix = match.groups(default="")
    if isinstance(value, str) and not exponent and re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", digits):
        raise ValueError(f"the comma in {value!r} could be a decimal mark or not: write a plain number")
    if grouped := re.fullmatch(r"([0-9]{1,3}([.,])[0-9]{3}(?:\2[0-9]{3})*)((?!\2)[.,][0-9]*)?", digits):
        whole, mark, fraction = grouped.groups(default="")
        if fraction or whole.count(mark) > 1:
            digits = whole.replace(mark, "") + fraction
    try:
        return float(digits.replace(",", ".") + exponent) * _PREFIXES[prefix.lower()]
    except ValueError:
        return math.nan


def _load_json(data: bytes) -> tuple[Any, tuple[str, ...]]:
    encoding, warnings = json.detect_encoding(data), []
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            raise ValueError(f"it is not valid {encoding} text at byte {error.start}: save it as UTF-8") from None
        text, how = decode_legacy(data)
        warnings.append(f"has metadata that {how}")
    text = text.strip("\ufeff\0\x1a")
    if not text.strip():
        raise ValueError("it is empty")
    try:
        return json.loads(text, object_pairs_hook=_tidy_object, strict=False), tuple(warnings)
    except json.JSONDecodeError as error:
        fault = f"it is not valid JSON ({error.msg}, line {error.lineno}, column {error.colno})"
        raise ValueError(", and ".join([fault, *warnings])) from None
    except RecursionError:
        raise ValueError("it is nested too deeply to be SigMF metadata") from None


def _tidy_object(pairs: list[tuple[str, Any]]) -> dict[str, Any] | None:
    tidy: dict[str, Any] = {}
    for name, value in pairs:
        key = re.sub(r"[\s-]+", "_", name.strip().lower()).removeprefix("core:")
        if key == "gocdm:frame":
            return None  # one of our annotations: decoding never looks at them, and there is one for every frame
        if value is None or value == "":
            continue
        if key in tidy and tidy[key] != value:
            raise ValueError(f"it gives {name} twice, as {tidy[key]!r:.40} and as {value!r:.40}: keep one")
        tidy[key] = value
    return tidy


def _captures(entries: object, offset: int) -> tuple[Capture, ...]:
    entries = [entries] if isinstance(entries, dict) else entries
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise ValueError('its "captures" must be a list of objects')
    starts = [whole_number(entry, "sample_start") for entry in entries]
    if None in starts[1:]:
        raise ValueError(
            f"its capture {starts.index(None, 1) + 1} has no core:sample_start: add it, or remove that one"
        )
    captures: list[Capture] = []
    missing_so_far = None
    for start, entry in sorted(zip((start or 0 for start in starts), entries, strict=True), key=lambda pair: pair[0]):
        gap, index = whole_number(entry, "gocdm:gap"), whole_number(entry, "global_index")
        if index is not None:
            step = index - start - (missing_so_far or 0)
            gap = step if gap is None and captures and step > 0 else gap
            missing_so_far = index - start
        position = max(0, start - offset) if captures else 0
        dropped = whole_number(entry, "gocdm:dropped") or gap or 0
        captures.append(Capture(position, whole_number(entry, "header_bytes") or 0, gap, dropped, _frequency(entry)))
    return tuple(captures) or (Capture(),)


def _frequency(entry: dict[str, Any]) -> float | None:
    """It only says where to look first, so one that cannot be read is left out."""
    with suppress(ValueError):
        return parse_rate(entry.get("frequency"))
    return None
