"""What a key accepts, and the reading of a typed value against that."""

import difflib
import math
import numbers
import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from decimal import Decimal
from os import PathLike, fspath
from typing import Any

from testbed.errors import InputError
from testbed.scenario.quantities import parse_quantity

MAX_TEXT = 4000
MAX_INTEGER = 9e18
PLUGIN_MARK = "plugin:"
"""Before a name, it says that this is a plug-in, and not another spelling of a built-in one, as "lmmse" is."""
_PLUGIN_NAME = re.compile(r"[A-Za-z][\w.+-]{0,99}")
_LONGEST_QUOTE = 80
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
    "none": ("uncoded",),
}


@dataclass(frozen=True)
class Rule:
    """The meaning and bounds of a key. `live` keys can change while the link runs.

    `low` and `high` are allowed values, unless `above` or `below` is set. With `unset_by_inf`, infinity means no value.
    With `takes_plugin`, `choices` is a live registry and other names are read too, since a stored scenario must open
    without its plug-ins. With `verbatim`, a text such as "none" is a value, and only the empty one unsets the key.
    """

    help: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    choices: Collection[str] = ()
    live: bool = True
    above: bool = False
    below: bool = False
    unset_by_inf: bool = False
    takes_plugin: bool = False
    verbatim: bool = False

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
    return text if len(text) <= _LONGEST_QUOTE else f"{text[: _LONGEST_QUOTE - 1]}…"


def suggest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """ "did you mean …? " if one of the known words is near, or nothing."""
    spellings = {each.casefold(): each for each in known}
    near = difflib.get_close_matches(word[:100].casefold(), list(spellings), n=1, cutoff=cutoff)
    return f"did you mean {spellings[near[0]]}? " if near else ""


def read_value(name: str, kind: type, optional: bool, rule: Rule, value: object) -> bool | int | float | str | None:
    """Turn a TOML value, a Python value or typed text into a `kind` that meets the rule, or raise InputError.

    The kind `object` takes whatever the value looks like.
    """
    try:
        kind = _apparent_kind(value) if kind is object else kind
        if optional and _is_unset(kind, rule, value):
            return None
        if kind is bool:
            return _truth(value)
        if kind is str:
            return _choice(value, rule) if rule.choices else _text(value)
        return _number(value, kind, rule)
    except ValueError as error:
        raise InputError(f"{name} = {quote(value)}: {error}") from None


def option_rule(help: str = "") -> Rule:
    """A plug-in states no bounds, so a number only has to fit a message's 64 bits."""
    return Rule(help, low=-MAX_INTEGER, high=MAX_INTEGER, verbatim=True)


def read_option(name: str, kind: type, value: object) -> Any:
    """An option's value in the type that one plug-in has for it."""
    return read_value(name, kind, False, option_rule(), value)


def _apparent_kind(value: object) -> type:
    if isinstance(value, bool) or str(value).strip().casefold() in ("true", "false"):
        return bool
    try:
        number = parse_quantity(str(value))
    except ValueError:
        return str
    return int if re.fullmatch(r"\s*[+-]?\d+\s*", str(value)) and abs(number) < MAX_INTEGER else float


def _is_unset(kind: type, rule: Rule, value: object) -> bool:
    if not isinstance(value, str):
        return value is None or (rule.unset_by_inf and isinstance(value, float) and value == math.inf)
    word = value.strip().casefold()
    if word in rule.choices or (kind is bool and word in _TRUTHS) or (kind is str and rule.verbatim and word):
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


def match_choice(typed: str, choices: Collection[str]) -> str | None:
    """The choice that is meant: the same text, or else the same word, or else a synonym."""
    word = squash(typed)
    matches = (
        *(choice for choice in choices if typed == choice),
        *(choice for choice in choices if word == squash(choice)),
        *(choice for choice in choices if word in _SYNONYMS.get(choice, ())),
    )
    return matches[0] if matches else None


def _choice(value: object, rule: Rule) -> str:
    typed = value.strip() if isinstance(value, str) else ""
    if choice := match_choice(typed, rule.choices):
        return choice
    if rule.takes_plugin and _PLUGIN_NAME.fullmatch(name := typed.removeprefix(PLUGIN_MARK)):
        return name
    advice = suggest(typed, rule.choices)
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
