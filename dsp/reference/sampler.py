"""From the radio's samples (N,) to symbol-rate ones."""

import numpy as np

from dsp.arrays import ComplexArray, IntArray
from dsp.frame.pulse import pulse
from dsp.sync.sampler import SyncState

_LOUDEST = 1e4
"""Each axis is limited to this many times the frame's level."""
_SIGNIFICANT = 12
"""An offset counts when its power is this many times what chance gives."""
_MOST_SKEW = 0.5
"""More than this is no mixer's image, but a signal that is not circular."""


def calibrate(raw: ComplexArray, oversample: int, circular: bool) -> tuple[float, complex, complex]:
    """For raw = (s + image·s*) / gain + dc, with s of unit power: gain = 1 / std(raw), dc = mean(raw), and, if s is
    `circular`, image = mean(((raw − dc)·gain)²) / 2. An offset that chance could give is returned as 0."""
    mean, power, chance = complex(raw.mean()), float(raw.var()), _SIGNIFICANT * oversample / len(raw)
    skew = complex(np.mean((raw - mean) ** 2) / power)
    has_image = circular and 2 * chance < abs(skew) ** 2 < _MOST_SKEW**2
    return power**-0.5, mean * (abs(mean) ** 2 > chance * power), skew / 2 * has_image


def sample(raw: ComplexArray, sync: SyncState, oversample: int, time: IntArray) -> ComplexArray:
    """The frame's symbols at `time` (T,). What lies outside `raw` is zero. With v = (raw − dc)·gain, limited,

        m[n] = (v[n] − image·v*[n]) · e^(−j2π·carrier·(n − start)/step),
        symbol[t] = Σ_n m[n] · pulse((n − start − t·step) / oversample) / oversample.

    With no oversampling there is no filter, and symbol[t] = m[round(start) + t].
    """
    index, value = np.arange(len(raw)), (raw.astype(complex) - sync.dc) * sync.gain
    value = np.clip(value.real, -_LOUDEST, _LOUDEST) + 1j * np.clip(value.imag, -_LOUDEST, _LOUDEST)
    mixed = (value - sync.image * value.conj()) * np.exp(-2j * np.pi * sync.carrier * (index - sync.start) / sync.step)
    if oversample == 1:
        return (index == round(sync.start) + time[:, None]) @ mixed
    return pulse((index - sync.start - time[:, None] * sync.step) / oversample) @ mixed / oversample
