"""Numbers as people type them: with units, decimal commas and digit groups."""

import math
import re
import unicodedata
from decimal import Decimal, DecimalException

_PREFIXES = {"": "1", "k": "1e3", "m": "1e6", "g": "1e9"}
_HERTZ = {prefix + name: scale for prefix, scale in _PREFIXES.items() for name in ("hz", "s/s", "sps", "sa/s")}
_SCALES = {
    "": {},
    "Hz": _HERTZ | {"k": "1e3", "m": "1e6", "g": "1e9"},
    "s": {"s": "1", "sec": "1", "ms": "1e-3", "us": "1e-6", "μs": "1e-6", "ns": "1e-9", "min": "60", "h": "3600"},
    "dB": {"db": "1", "dbc": "1"},
    "deg": {"deg": "1", "degrees": "1", "°": "1", "rad": repr(180 / math.pi)},
    "km/h": {"km/h": "1", "kmh": "1", "kph": "1", "m/s": "3.6", "mph": "1.609344", "kn": "1.852", "knots": "1.852"},
    "m/s": {"m/s": "1", "km/s": "1e3"},
    "b/s": {prefix + name: scale for prefix, scale in _PREFIXES.items() for name in ("b/s", "bit/s", "bps")},
    "ppm": {"ppm": "1", "ppb": "1e-3"},
    "samples": {"samples": "1", "sample": "1"},
    "ratio": {"%": "0.01"},
}
_EXAMPLES = {
    "Hz": "Hz, kHz, MHz, GHz or MS/s",
    "s": "s, ms, us, ns, min or h",
    "ratio": "% or none",
    "dB": "dB",
    "b/s": "b/s, kb/s or Mb/s",
    "": "none",
}
_QUANTITY = re.compile(r"([+-]?) ?([.,]?[0-9](?:[0-9.,_' ]*[0-9])?[.,]?)(e[+-]?[0-9]+)? *(.*)", re.IGNORECASE)
_FRACTION = re.compile(r"([+-]?[0-9]{1,18}) ?/ ?([1-9][0-9]{0,17})")
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "‑": "-", "’": "'"})


def unit_scale(typed: str, unit: str) -> Decimal:
    """How many of `unit` one `typed` unit is. Raises ValueError for a unit of another kind."""
    typed = unicodedata.normalize("NFKC", typed).replace(" ", "")
    if not typed:
        return Decimal(1)
    if unit == "Hz" and typed in ("mHz", "m"):
        raise ValueError(f"{typed!r} could be milli or mega: write MHz, or a plain number of hertz")
    if typed.lower() not in _SCALES[unit] or (unit == "b/s" and typed.endswith(("B/s", "Bps"))):  # those are bytes
        raise ValueError(f"its unit must be {_EXAMPLES.get(unit) or ', '.join(_SCALES[unit])}, not {typed!r}")
    return Decimal(_SCALES[unit][typed.lower()])


def decimal_mark(text: str) -> str | None:
    """The decimal mark that a number proves, "." or ","; None if it has none or could be read in two ways."""
    match = _QUANTITY.fullmatch(_normal(text))
    if not match:
        return None
    digits = match[2]
    marks = re.findall(r"[.,]", digits)
    if not marks or (not match[3] and re.fullmatch(r"[1-9][0-9]{0,2}[.,][0-9]{3}", digits)):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else {".": ",", ",": "."}[marks[-1]]


def parse_quantity(
    text: str, unit: str = "", *, mark: str | None = None, point_may_group: bool = False, default_unit: str = ""
) -> Decimal:
    """Read "2.4 GHz", "2,4e9", "1 000 000" or "1/2" as an exact number of `unit`. Raises ValueError with the cause.

    "1,500" is 1.5 to some and 1500 to others, so it needs the decimal `mark` that the rest of its file uses. So does
    "1.500" if `point_may_group`. A number with no unit of its own is in `default_unit`.
    """
    if unit in ("", "ratio") and (ratio := _FRACTION.fullmatch(_normal(text))):
        return Decimal(ratio[1]) / Decimal(ratio[2])
    match = _QUANTITY.fullmatch(_normal(text))
    if not match:
        raise ValueError("it must be a finite number")
    sign, digits, exponent, typed_unit = match.groups(default="")
    mark = decimal_mark(text) or mark
    if mark is None and ("," in digits or ("." in digits and point_may_group)):
        grouped, fraction = re.sub("[.,]", "", digits), digits.replace(",", ".")
        raise ValueError(f"it could be {grouped} or {float(fraction):g}: write {grouped} or {fraction}0")
    whole, _, fraction = digits.partition(mark or ".")
    if not re.fullmatch(r"[0-9_]*|[0-9]{1,3}([.,' ][0-9]{3})+", whole) or not re.fullmatch("[0-9_]*", fraction):
        raise ValueError("it must be one number")
    try:
        number = Decimal(f"{sign}{re.sub('[^0-9]', '', whole) or 0}.{fraction.replace('_', '')}{exponent}")
        number *= unit_scale(typed_unit or default_unit, unit)
    except DecimalException:
        raise ValueError("it must be a finite number") from None
    if not math.isfinite(float(number)):
        raise ValueError("it must be a finite number")
    return number


def _normal(text: str) -> str:
    # NFKC would turn 10³ into 103.
    if any(unicodedata.category(character) == "No" for character in text):
        return ""
    return unicodedata.normalize("NFKC", text).translate(_LOOKALIKES).replace("\u200b", "").strip()
