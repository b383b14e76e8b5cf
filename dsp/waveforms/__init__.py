"""Block waveforms: unitary maps from K = m·n symbols to K samples, each sent behind a cyclic prefix.

Each built-in one is a module here, with its `modulate`, its `demodulate` and its `structure`.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dsp.arrays import ComplexArray
from dsp.constellations import Constellation, constellation
from dsp.hashing import hashed_once
from dsp.plugins.options import NO_OPTIONS, Options
from dsp.plugins.transforms import checked_transform
from dsp.registry import WAVEFORMS
from dsp.waveforms.structure import Structure

__all__ = ["WAVEFORMS", "Waveform"]


@hashed_once
@dataclass(frozen=True)
class Waveform:
    """One waveform with its block size, prefix (in samples) and constellation. `options` are a plug-in's settings."""

    kind: str = "gocdm"
    m: int = 8
    n: int = 32
    cp: int = 40
    modulation: str = "qpsk"
    options: Options = NO_OPTIONS
    _revision: int = field(default=0, init=False, repr=False)  # so that nothing cached outlives a redefinition

    def __post_init__(self) -> None:
        entry = WAVEFORMS.named(self.kind)
        if self.m < 1 or self.n < 1:
            raise ValueError(f"m and n must be at least 1, not m={self.m}, n={self.n}")
        if not 0 <= self.cp <= self.block_length:
            raise ValueError(f"cp must be from 0 to the block length m*n = {self.block_length}, not {self.cp}")
        constellation(self.modulation)
        object.__setattr__(self, "options", entry.checked(self.options))
        object.__setattr__(self, "_revision", entry.revision)

    def __init_subclass__(cls) -> None:
        if {"modulate", "demodulate"} & vars(cls).keys():
            raise TypeError("the receiver would not use a subclass's transform: give it to dsp.register_waveform")

    @cached_property
    def block_length(self) -> int:
        return self.m * self.n

    @property
    def constellation(self) -> Constellation:
        return constellation(self.modulation)

    @cached_property
    def structure(self) -> Structure | None:
        """What the fast kernels and message passing build on. A plug-in has none."""
        describe = WAVEFORMS[self.kind].attribute("structure")
        return describe(self) if describe else None

    @property
    def signature(self) -> str:
        """The same text for two waveforms if, and only if, they are of one kind and send the same samples."""
        structure, settings = self.structure, {**WAVEFORMS[self.kind].defaults, **self.options}
        words = [self.kind, self.block_length, structure.m if structure else self.m, self.cp, self.modulation]
        return " ".join([*map(str, words), *(f"{name}={value!r}" for name, value in settings.items())])

    def check(self) -> None:
        """Raise a `PluginError` unless the transforms are unitary and undo each other. Their first use does so too."""
        self.modulate(np.zeros(self.block_length, np.complex64))

    @property
    def fresnel_shape(self) -> tuple[int, int]:
        """The (m, n) of the GDFnT, for GOCDM and OCDM."""
        m = self.structure.m if self.structure else self.m
        return m, self.block_length // m

    @property
    def afdm_slope(self) -> int:
        return WAVEFORMS["afdm"].attribute("slope")(self)

    def afdm_chirp(self) -> ComplexArray:
        return WAVEFORMS["afdm"].attribute("chirp")(self)

    def noise_variance(self, ebn0_db: float) -> float:
        """N0 for symbols of unit power. As in the paper, Eb is charged for the prefix, not for preamble or pilots."""
        overhead = (self.block_length + self.cp) / self.block_length
        return float(overhead / self.constellation.bits_per_symbol * 10 ** (-ebn0_db / 10))

    def modulate(self, symbols: ComplexArray) -> ComplexArray:
        """Symbols (..., K) to samples (..., K), with no prefix."""
        return self._transform("modulate", symbols)

    def demodulate(self, samples: ComplexArray) -> ComplexArray:
        """The inverse of `modulate`."""
        return self._transform("demodulate", samples)

    def add_prefix(self, blocks: ComplexArray) -> ComplexArray:
        """Samples (..., K) to (..., cp + K)."""
        return np.concatenate([blocks[..., self.block_length - self.cp :], blocks], axis=-1)

    def _transform(self, role: str, values: ComplexArray) -> ComplexArray:
        entry = WAVEFORMS[self.kind]
        if entry.is_built_in:
            return entry.call(role, self.options, values, self)
        return checked_transform(entry, role, values, self)
