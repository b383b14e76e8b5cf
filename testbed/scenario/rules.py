"""What a key accepts, and the reading of a typed value against that."""

import difflib
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from os import PathLike, fspath

from testbed.errors import InputError
from testbed.scenario.quantities import parse_quantity

MAX_TEXT = 4000
_UNSET = {"", "unset", "none", "null", "default", "auto", "off"}
_TRUTHS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)
_INFINITIES = {"inf", "+inf", "infinity", "∞"}
_SYNONYMS = {
    "bpsk": ("2psk", "psk2"),
    "qpsk": ("4qam", "qam4", "4psk", "psk4"),
    "8psk": ("psk8",),
    "16qam": ("qam16",),
    "64qam": ("qam64",),
    "sc": ("singlecarrier",),
    "mp": ("messagepassing",),
    "mmse": ("lmmse",),
    "ep": ("expectationpropagation",),
    "injected": ("perfect", "known"),
}


@dataclass(frozen=True)
class Rule:
    """The meaning and bounds of a key. `live` keys can change while the link runs.

    `low` and `high` are allowed values, unless `above` or `below` is set. With `unset_by_inf`, infinity means no value.
    """

    help: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    live: bool = True
    above: bool = False
    below: bool = False
    unset_by_inf: bool = False

    def allows(self, number: float) -> bool:
        on_open_end = (self.above and number == self.low) or (self.below and number == self.high)
        return self.low <= number <= self.high and not on_open_end

    @property
    def bounds(self) -> str:
        """The allowed range in words."""
        low, high = (re.sub(r"e\+?(-?)0*", r"e\1", f"{end:g}") for end in (self.low, self.high))
        if self.above or self.below:
            return f"{'above' if self.above else 'at least'} {low} and {'below' if self.below else 'at most'} {high}"
        return f"from {low} to {high}"


def squash(word: str) -> str:
    """A word without the case and punctuation that people vary."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", word).casefold())


def quote(value: object) -> str:
    """A value for a message, cut short if it is long."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):  # an integer of thousands of digits, or a list nested as deep
        return "…"
    return text if len(text) <= 80 else f"{text[:79]}…"


def suggest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """ "did you mean …? " if one of the known words is near, or nothing."""
    near = difflib.get_close_matches(word[:100].casefold(), list(known), n=1, cutoff=cutoff)
    return f"did you mean {near[0]}? " if near else ""


def read_value(name: str, kind: type, optional: bool, rule: Rule, value: object) -> bool | int | float | str | None:
    """Turn a TOML value, a Python value or typed text into a `kind` that meets the rule, or raise InputError."""
    try:
        if optional and _is_unset(kind, rule, value):
            return None
        if kind is bool:
            return _truth(value)
        if kind is str:
            return _choice(value, rule) if rule.choices else _text(value)
        return _number(value, kind, rule)
    except ValueError as error:
        raise InputError(f"{name} = {quote(value)}: {error}") from None


def _is_unset(kind: type, rule: Rule, value: object) -> bool:
    if not isinstance(value, str):
        return value is None or (rule.unset_by_inf and isinstance(value, float) and value == math.inf)
    word = value.strip().casefold()
    if word in rule.choices or (kind is bool and word in _TRUTHS):
        return False
    if kind is str and word in ("auto", "off"):  # "AUTO" is an antenna of some radios
        return False
    return word in _UNSET or (rule.unset_by_inf and word in _INFINITIES)


def _truth(value: object) -> bool:
    word = str(value).strip().casefold()
    if word not in _TRUTHS:
        raise ValueError("it must be true or false")
    return _TRUTHS[word]


def _text(value: object) -> str:
    if isinstance(value, PathLike):
        value = fspath(value)
    if value is None or isinstance(value, list | tuple | dict):
        raise ValueError("it must be text")
    text = str(value).strip()
    if len(text) > MAX_TEXT:
        raise ValueError(f"it is longer than the limit of {MAX_TEXT} characters")
    if re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff]", text):
        raise ValueError("it holds a control character or broken text; put a Windows path in 'single quotes'")
    return text


def _choice(value: object, rule: Rule) -> str:
    word = squash(value) if isinstance(value, str) else ""
    for choice in rule.choices:
        if word == squash(choice) or word in _SYNONYMS.get(choice, ()):
            return choice
    advice = suggest(str(value) if word else "", rule.choices)
    raise ValueError(f"{advice}{'It' if advice else 'it'} must be one of {', '.join(rule.choices)}")


def _number(value: object, kind: type, rule: Rule) -> int | float:
    if isinstance(value, str):
        number = parse_quantity(value, rule.unit)
    elif isinstance(value, Decimal):
        number = value
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = Decimal(int(value)) if isinstance(value, numbers.Integral) else Decimal(float(value))
    else:
        hint = "; to try several values, put the key under [sweep]" if isinstance(value, list | tuple) else ""
        raise ValueError(f"it must be a number{hint}")
    if not number.is_finite():
        raise ValueError("it must be a finite number")
    if not rule.allows(float(number)):
        raise ValueError(f"it must be {rule.bounds} {rule.unit.replace('ratio', '')}".rstrip())
    if kind is int and number != number.to_integral_value():
        raise ValueError("it must be a whole number")
    return int(number) if kind is int else float(number) + 0.0  # adding zero turns −0.0 into 0.0
