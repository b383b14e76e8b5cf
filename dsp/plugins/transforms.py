"""A user's waveform, called with its contract checked."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from dsp.arrays import ComplexArray
from dsp.plugins.checks import finite, numbers
from dsp.plugins.errors import PluginError
from dsp.registry import Entry

if TYPE_CHECKING:
    from dsp.waveforms import Waveform

_TOLERANCE = 1e-3
"""Of amplitude. Single precision stays far under it, and a fault that does adds noise 60 dB down."""
_PROBES = 6
"""Random blocks that a transform is tried on. One that is not unitary fails on nearly any."""


def _call(entry: Entry, role: str, values: ComplexArray, waveform: "Waveform") -> ComplexArray:
    """The user's function always gets its own copy, of shape (blocks, K)."""
    title, blocks = f"{role} of {entry}", np.array(values, complex, order="C").reshape(-1, waveform.block_length)
    result = numbers(title, "values", entry.call(role, waveform.options, blocks, waveform), blocks.shape)
    if np.isfinite(values).all():
        finite(title, "values", result)
    return np.array(result, np.result_type(values, np.complex64), order="C").reshape(np.shape(values))


def _differ(one: ComplexArray, other: ComplexArray) -> bool:
    return bool(np.linalg.norm(one - other) > _TOLERANCE * np.linalg.norm(other))


@lru_cache(maxsize=64)
def _check_unitary(entry: Entry, waveform: "Waveform") -> None:
    generator, length = np.random.default_rng(0), waveform.block_length
    symbols: ComplexArray = generator.normal(size=(_PROBES, 2 * length)).view(complex)
    mixture: ComplexArray = generator.normal(size=2 * _PROBES).view(complex)
    for role in entry.roles:
        result, fault = _call(entry, role, symbols, waveform), None
        gain = np.linalg.norm(result) / np.linalg.norm(symbols)
        if _differ(_call(entry, role, mixture @ symbols, waveform), mixture @ result):
            fault = "is not linear, or does not treat each block (the last axis) alone and alike"
        elif abs(gain - 1) > _TOLERANCE:
            fault = f'multiplies the power by {gain**2:.4g} (an FFT needs norm="ortho")'
        elif _differ(result @ result.conj().T, symbols @ symbols.conj().T):
            fault = "does not keep symbols orthogonal"
        if fault:
            raise PluginError(f"{entry} is not unitary at block length {length}: {role} {fault}")
    if _differ(_call(entry, "demodulate", _call(entry, "modulate", symbols, waveform), waveform), symbols):
        raise PluginError(f"{entry} is not a unitary pair at block length {length}: demodulate does not undo modulate")


def checked_transform(entry: Entry, role: str, values: ComplexArray, waveform: "Waveform") -> ComplexArray:
    """`values` (..., K) through the plug-in's "modulate" or "demodulate". Single precision stays single."""
    if np.shape(values)[-1:] != (waveform.block_length,):
        raise ValueError(f"the last axis must have length {waveform.block_length}, but the shape is {np.shape(values)}")
    _check_unitary(entry, waveform)
    return _call(entry, role, np.asarray(values), waveform)
