"""The waveforms, detectors, estimators and codes that can be named: the built-in ones, and those that users add."""

import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from typing import Any

from dsp.plugins.errors import PluginError, user_errors
from dsp.plugins.options import NO_OPTIONS, OPTION_TYPES, Option, Options, checked_option

__all__ = ["CODES", "DETECTORS", "ESTIMATORS", "REGISTRIES", "WAVEFORMS", "Entry", "Options", "Registry", "plugins"]

Function = Callable[..., Any]

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_+.-]{0,39}")
"""Names go into file names, sweeps' lists and CSV columns."""


@dataclass(frozen=True, eq=False)
class Entry:
    """One algorithm, defined in `module`. `defaults` are its own settings.

    `revision` counts the times that its name was registered before, as when a notebook's cell is run again.
    """

    kind: str
    name: str
    module: str
    roles: tuple[str, ...]
    registered: tuple[Function, ...] = ()
    defaults: Options = NO_OPTIONS
    revision: int = 0

    @property
    def is_built_in(self) -> bool:
        return not self.registered

    @cached_property
    def functions(self) -> tuple[Function, ...]:
        """One for each of `roles`. A built-in module is imported only now, since Numba takes a while to load."""
        return self.registered or tuple(self.attribute(role) for role in self.roles)

    def attribute(self, name: str) -> Any:
        """What a built-in algorithm's module has under this name. None for a plug-in."""
        return getattr(import_module(self.module), name, None) if self.is_built_in else None

    def __str__(self) -> str:
        return f"{self.kind} {self.name!r}"

    def checked(self, options: Mapping[str, Option]) -> Options:
        """`options`, each in the type of its default. One that this algorithm lacks is a ValueError."""
        for name in options:
            if name not in self.defaults:
                raise ValueError(f"{self} has no option {name!r}: it has {', '.join(self.defaults) or 'none'}")
        return Options({name: checked_option(name, value, self.defaults[name]) for name, value in options.items()})

    def call(self, role: str, options: Mapping[str, Option], *arguments: Any) -> Any:
        """Call one of the functions with those of `options` that it takes. What it raises becomes a `PluginError`."""
        function = self.functions[self.roles.index(role)]
        if self.is_built_in:
            return function(*arguments)
        taken = _keywords(function) if options else {}
        with user_errors(str(self)):
            return function(*arguments, **{name: value for name, value in options.items() if name in taken})


def _keywords(function: Function) -> dict[str, Any]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # a compiled function that does not say
        return {}
    return {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}


def _module_of(function: Function) -> str:
    return getattr(getattr(function, "func", function), "__module__", None) or "__main__"


class Registry(Mapping[str, Entry]):
    """The algorithms of one kind, by name. `roles` names the functions that each has, with their arguments."""

    def __init__(self, kind: str, roles: dict[str, tuple[str, ...]], built_in: dict[str, str]) -> None:
        self.kind, self._roles = kind, roles
        self._entries = {name: Entry(kind, name, module, tuple(roles)) for name, module in built_in.items()}
        self._revisions: dict[str, int] = {}

    def __getitem__(self, name: str) -> Entry:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._entries))

    def __len__(self) -> int:
        return len(self._entries)

    def named(self, name: str) -> Entry:
        """The entry of this name, or a ValueError that lists the others."""
        if name not in self._entries:
            raise ValueError(f"{self.kind} {name!r} is unknown: use one of {', '.join(self)}, or load its plug-in")
        return self._entries[name]

    def register(self, name: str, *functions: Function) -> Entry:
        """Add an algorithm. It replaces a plug-in of the same name."""
        if not (isinstance(name, str) and _NAME.fullmatch(name)) or name.lower() == "none":
            raise PluginError(
                f"{name!r} cannot name a {self.kind}: use up to 40 letters, digits and _ + . -, starting with a letter"
            )
        title = f"{self.kind} {name!r}"
        defaults: dict[str, Option] = {}
        for (role, arguments), function in zip(self._roles.items(), functions, strict=True):
            defaults |= _checked_signature(title, role, arguments, function)
        return self.add(
            Entry(self.kind, name, _module_of(functions[0]), tuple(self._roles), functions, Options(defaults))
        )

    def add(self, entry: Entry) -> Entry:
        """`register` for an entry that was made before, here or in another process."""
        if entry.name in self._entries and self._entries[entry.name].is_built_in:
            raise PluginError(f"{entry} is built in: choose another name")
        self._revisions[entry.name] = self._revisions.get(entry.name, -1) + 1
        self._entries[entry.name] = replace(entry, revision=self._revisions[entry.name])
        return self._entries[entry.name]

    def remove(self, name: str) -> None:
        """Forget a plug-in."""
        if not self.named(name).is_built_in:
            del self._entries[name]


def _checked_signature(title: str, role: str, arguments: tuple[str, ...], function: Function) -> dict[str, Option]:
    """The function's options, if it can be called as its role demands."""
    if not callable(function):
        raise PluginError(f"{title}: {role} must be a function, not {type(function).__name__}")
    options = _keywords(function)
    for name, default in options.items():
        if not isinstance(default, OPTION_TYPES):
            raise PluginError(f"{title}: the option {name} needs a default that is a bool, an int, a float or a str")
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        raise PluginError(f"{title}: {role} must take the arguments ({', '.join(arguments)})") from None
    except ValueError:
        pass
    return options


WAVEFORMS = Registry(
    "waveform",
    {"modulate": ("values", "waveform"), "demodulate": ("values", "waveform")},
    {name: f"dsp.waveforms.{name}" for name in ("gocdm", "ocdm", "ofdm", "sc", "otfs", "afdm")},
)
DETECTORS = Registry(
    "detector",
    {"detect": ("blocks", "channel", "waveform", "prior")},
    {name: f"dsp.detect.{name}" for name in ("mp", "mmse", "ep")},
)
ESTIMATORS = Registry(
    "estimator",
    {"estimate": ("received", "known", "starts", "waveform")},
    {"wiener": "dsp.estimate.wiener_estimator", "dense": "dsp.estimate.dense.estimator"},
)
CODES = Registry("code", {"encode": ("bits", "code"), "decode": ("llrs", "code")}, {"ldpc": "dsp.coding.ldpc"})
REGISTRIES = {registry.kind: registry for registry in (WAVEFORMS, DETECTORS, ESTIMATORS, CODES)}


def plugins() -> list[Entry]:
    """Every algorithm that is not built in."""
    return [entry for registry in REGISTRIES.values() for entry in registry.values() if not entry.is_built_in]
