"""Checks on what a plug-in returns. Each failure is a `PluginError` that names the plug-in and the cause."""

from typing import Any

import numpy as np

from dsp.plugins.errors import PluginError

_ROUNDING = 1e-4
"""What single precision can leave after a matrix inverse, for quantities of the order of 1."""


def parts(title: str, result: Any, names: tuple[str, ...]) -> tuple[Any, ...]:
    """`result`, which must be a tuple with one item for each of `names`."""
    if not isinstance(result, tuple | list) or len(result) != len(names):
        found = f"{len(result)} values" if isinstance(result, tuple | list) else type(result).__name__
        raise PluginError(f"{title} must return ({', '.join(names)}), not {found}")
    return tuple(result)


def numbers(title: str, name: str, value: Any, *shapes: tuple[int, ...]) -> np.ndarray:
    """`value` as an array of numbers, which must have one of `shapes`."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise PluginError(f"{title} returned {name} whose rows differ in length") from None
    if array.dtype.kind not in "biufc":
        raise PluginError(f"{title} returned {name} of type {type(value).__name__}, not an array of numbers")
    if array.shape not in shapes:
        raise PluginError(f"{title} returned {name} of shape {array.shape}, not {' or '.join(map(str, shapes))}")
    return array


def finite(title: str, name: str, array: np.ndarray) -> np.ndarray:
    if not np.isfinite(array).all():
        first = tuple(map(int, np.argwhere(~np.isfinite(array))[0])) if array.ndim else ()
        what = "NaN" if np.isnan(array[first]) else "infinity"
        raise PluginError(f"{title} returned {what} in its {name}" + (f", first at index {first}" if first else ""))
    return array


def variances(title: str, name: str, array: np.ndarray) -> np.ndarray:
    """`array` as real numbers, none negative or NaN. What rounding leaves of either fault is let pass."""
    if np.isnan(array).any():
        finite(title, name, np.where(np.isnan(array), array, 0))
    if (abs(array.imag) > _ROUNDING * (1 + abs(array.real))).any():
        raise PluginError(f"{title} returned complex {name}: they must be real")
    if (array.real < -_ROUNDING).any():
        raise PluginError(f"{title} returned negative {name}, down to {array.real.min():.3g}")
    return np.maximum(array.real, 0)
