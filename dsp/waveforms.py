"""Block waveforms: unitary maps from K = m·n symbols to K samples, each sent behind a cyclic prefix."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import ComplexArray
from dsp.constellations import Constellation, constellation
from dsp.transforms import gdfnt, igdfnt

WAVEFORMS = ("gocdm", "ocdm", "ofdm", "sc", "otfs", "afdm")


@dataclass(frozen=True)
class Waveform:
    """One waveform with its block size, prefix (in samples) and constellation.

    OCDM is GOCDM with m = 1 at the same block length. OTFS has m delay bins and n Doppler bins, rectangular pulses and
    one prefix a block. AFDM has the chirp rate c1 = `afdm_slope` / 2K and c2 = 0.
    """

    kind: str = "gocdm"
    m: int = 8
    n: int = 32
    cp: int = 40
    modulation: str = "qpsk"

    def __post_init__(self) -> None:
        if self.kind not in WAVEFORMS:
            raise ValueError(f"waveform {self.kind!r} is unknown: use one of {', '.join(WAVEFORMS)}")
        if self.m < 1 or self.n < 1:
            raise ValueError(f"m and n must be at least 1, not m={self.m}, n={self.n}")
        if not 0 <= self.cp <= self.block_length:
            raise ValueError(f"cp must be from 0 to the block length m*n = {self.block_length}, not {self.cp}")
        constellation(self.modulation)

    @property
    def block_length(self) -> int:
        return self.m * self.n

    @property
    def constellation(self) -> Constellation:
        return constellation(self.modulation)

    @property
    def signature(self) -> str:
        """The same text for two waveforms if, and only if, they are of one kind and send the same samples."""
        shape = self.m if self.kind in ("gocdm", "otfs") else 1
        return f"{self.kind} {self.block_length} {shape} {self.cp} {self.modulation}"

    @property
    def fresnel_shape(self) -> tuple[int, int]:
        """The (m, n) of the GDFnT, for GOCDM and OCDM."""
        return (1, self.block_length) if self.kind == "ocdm" else (self.m, self.n)

    @property
    def afdm_slope(self) -> int:
        """2K·c1: how many bins apart AFDM puts neighbouring delays.

        It is the largest that fits every delay of the prefix into a block, which leaves the most room for Doppler.
        K·slope is kept even, which makes AFDM's chirp-periodic prefix a plain cyclic one.
        """
        slope = max(1, self.block_length // max(self.cp + 1, 4))
        if slope * self.block_length % 2:
            return slope - 1 if slope > 1 else 2
        return slope

    def afdm_chirp(self) -> ComplexArray:
        """e^(j2π c1 t²) over one block."""
        length = self.block_length
        return np.exp(1j * np.pi * (self.afdm_slope * np.arange(length) ** 2 % (2 * length)) / length)

    def noise_variance(self, ebn0_db: float) -> float:
        """N0 for symbols of unit power. As in the paper, Eb is charged for the prefix, not for preamble or pilots."""
        overhead = (self.block_length + self.cp) / self.block_length
        return float(overhead / self.constellation.bits_per_symbol * 10 ** (-ebn0_db / 10))

    def modulate(self, symbols: ComplexArray) -> ComplexArray:
        """Symbols (..., K) to samples (..., K), with no prefix."""
        if self.kind in ("gocdm", "ocdm"):
            return igdfnt(symbols, *self.fresnel_shape)
        if self.kind == "sc":
            return symbols.copy()
        if self.kind == "otfs":
            return np.fft.ifft(self._grid(symbols), axis=-2, norm="ortho").reshape(symbols.shape)
        samples = np.fft.ifft(symbols, norm="ortho")
        return samples * self.afdm_chirp().astype(samples.dtype) if self.kind == "afdm" else samples

    def demodulate(self, samples: ComplexArray) -> ComplexArray:
        """The inverse of `modulate`."""
        if self.kind in ("gocdm", "ocdm"):
            return gdfnt(samples, *self.fresnel_shape)
        if self.kind == "sc":
            return samples.copy()
        if self.kind == "otfs":
            return np.fft.fft(self._grid(samples), axis=-2, norm="ortho").reshape(samples.shape)
        if self.kind == "afdm":
            samples = samples * self.afdm_chirp().conj().astype(np.result_type(samples, np.complex64))
        return np.fft.fft(samples, norm="ortho")

    def add_prefix(self, blocks: ComplexArray) -> ComplexArray:
        """Samples (..., K) to (..., cp + K)."""
        return np.concatenate([blocks[..., self.block_length - self.cp :], blocks], axis=-1)

    def _grid(self, values: ComplexArray) -> ComplexArray:
        return values.reshape(*values.shape[:-1], self.n, self.m)
