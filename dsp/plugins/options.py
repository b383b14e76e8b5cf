"""A plug-in's own settings."""

from collections.abc import Iterable, Iterator, Mapping
from numbers import Real

Option = bool | int | float | str
OPTION_TYPES = (bool, int, float, str)


class Options(Mapping[str, Option]):
    """A mapping that cannot change, so that the settings which hold it can be hashed."""

    def __init__(self, values: Mapping[str, Option] | Iterable[tuple[str, Option]] = (), /, **more: Option) -> None:
        self._values = dict(sorted(dict(values, **more).items()))
        self._hash = hash(tuple(self._values.items()))

    def __getitem__(self, name: str) -> Option:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self._values == (other._values if isinstance(other, Options) else other)

    def __reduce__(self) -> tuple[type, tuple[dict[str, Option]]]:
        return Options, (self._values,)  # a string's hash differs between processes

    def __repr__(self) -> str:
        return f"Options({self._values or ''})"


NO_OPTIONS = Options()


def checked_option(name: str, value: Option, default: Option) -> Option:
    """`value` in the type of `default`. A whole number will do for a float, and the other way round."""
    if isinstance(default, bool | str):
        if isinstance(value, type(default)):
            return value
    elif isinstance(value, Real) and not isinstance(value, bool):
        if isinstance(default, float):
            return float(value)
        if float(value).is_integer():
            return round(value)
    wanted = {bool: "true or false", int: "a whole number", str: "text"}.get(type(default), "a number")
    raise ValueError(f"the option {name} must be {wanted}, like its default {default!r}, not {value!r}")
