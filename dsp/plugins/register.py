"""How users add their own algorithms. docs/plugins.md has the contracts and examples.

In each, a function's keyword-only parameters are its options, which a scenario can set.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from dsp.plugins.errors import PluginError
from dsp.registry import CODES, DETECTORS, ESTIMATORS, WAVEFORMS, Function, Registry

Registered = TypeVar("Registered", bound=Function)


def register_waveform(name: str, modulate: Function, demodulate: Function) -> None:
    """Add a waveform. Each function maps `(values (..., K), waveform)` to `(..., K)`, and is unitary."""
    WAVEFORMS.register(name, modulate, demodulate)


def register_detector(name: str, function: Function | None = None) -> Any:
    """Add a detector: `(blocks, channel, waveform, prior)` to `(symbols, variances)`. Use it as a decorator."""
    return _decorator(DETECTORS, name)(function) if function else _decorator(DETECTORS, name)


def register_estimator(name: str, function: Function | None = None) -> Any:
    """Add a channel estimator: `(received, known, starts, waveform)` to `(delays, gains, noise_variance)`. Use it as a
    decorator."""
    return _decorator(ESTIMATORS, name)(function) if function else _decorator(ESTIMATORS, name)


def register_code(name: str, encode: Function, decode: Function) -> None:
    """Add an error-correcting code: `encode(bits, code)` and `decode(llrs, code)`, each on a row for every codeword."""
    CODES.register(name, encode, decode)


def _decorator(registry: Registry, name: str) -> Callable[[Registered], Registered]:
    if callable(name):
        raise PluginError(f'a {registry.kind} needs a name: write @dsp.register_{registry.kind}("name")')

    def register(function: Registered) -> Registered:
        registry.register(name, function)
        return function

    return register
