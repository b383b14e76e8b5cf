"""What recording programs say of a file in its name, or in a note beside it."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from drivers.file.datatypes import Datatype, parse_datatype

_SUFFIXES = {
    # URH counts the bits of I and Q together, and PortaPack those of one.
    "complex": "cf32",
    "complex16s": "ci8",
    "complex16u": "cu8",
    "complex32s": "ci16",
    "complex32u": "cu16",
    "c8": "ci8",
    "c16": "ci16",
}
_SCALES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc", re.IGNORECASE)
_URH = re.compile(r"-(\d+(?:[_,.]\d+)?)([kMG]?)Hz-(\d+(?:[_,.]\d+)?)([kMG]?)Sps", re.IGNORECASE)
_RTL_433 = re.compile(r"(?<![^_-])(\d+(?:\.\d+)?)(M)_(\d+(?:\.\d+)?)(k)(?![A-Za-z0-9])")
_NUMBER = r"(?<![^_ -])(\d+(?:[.,]\d+)?)([kMG]?)"
_FREQUENCY = re.compile(rf"{_NUMBER}Hz(?![a-z])", re.IGNORECASE)
_RATE = re.compile(rf"{_NUMBER}sps(?![a-z])", re.IGNORECASE)
_NOTE_BYTES = 4096  # PortaPack's note has two short lines


class Named(NamedTuple):
    datatype: Datatype | None = None
    rate_hz: float | None = None
    frequency_hz: float | None = None


def datatype_by_suffix(path: Path) -> Datatype | None:
    suffix = path.suffix[1:].lower()
    with suppress(ValueError):
        return parse_datatype(_SUFFIXES.get(suffix, suffix))
    return None


def read_name(path: Path) -> Named:
    """
    >>> read_name(Path("g001_433.92M_250k.cu8"))[1:]
    (250000.0, 433920000.0)
    """
    datatype = datatype_by_suffix(path)
    if match := _GQRX.search(path.name):
        return Named(datatype or parse_datatype("cf32"), float(match[2]) or None, float(match[1]) or None)
    if match := _URH.search(path.name) or _RTL_433.search(path.name):
        return Named(datatype, _hertz(match[3], match[4]), _hertz(match[1], match[2]))
    if path.suffix.lower() in (".c8", ".c16") and (note := _portapack_note(path)):
        return Named(datatype, note.get("sample_rate"), note.get("center_frequency"))
    # A second frequency may be a bandwidth or an offset, and nothing says which is which.
    rates, frequencies = ([_hertz(*found) for found in pattern.findall(path.name)] for pattern in (_RATE, _FREQUENCY))
    return Named(datatype, *(values[0] if len(values) == 1 else None for values in (rates, frequencies)))


def in_any_case(path: Path) -> Path:
    """The file of that name, or of that name in other letter case, as a FAT card or Windows leaves it."""
    if path.exists() or not path.parent.is_dir():
        return path
    return next((other for other in path.parent.iterdir() if other.name.lower() == path.name.lower()), path)


def _hertz(digits: str, prefix: str) -> float | None:
    return round(float(re.sub("[_,]", ".", digits)) * _SCALES[prefix.lower()], 3) or None


def _portapack_note(path: Path) -> dict[str, float]:
    note = in_any_case(path.with_suffix(".TXT"))
    if not note.is_file():
        return {}
    with note.open("rb") as file:
        text = file.read(_NOTE_BYTES).replace(b"\0", b"").decode("ascii", errors="ignore").lower()
    pairs = re.findall(r"^\s*(\w+)\s*=\s*(\d+(?:\.\d*)?(?:e\+?\d)?)\s*$", text, re.MULTILINE)
    return {key: float(value) for key, value in pairs if float(value)}
