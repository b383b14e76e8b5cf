"""Peak-to-average power ratio, and its distribution in constant memory."""

from dataclasses import dataclass, field

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray

BIN_DB = 0.002
"""Finer than the sampling error of a level from 10⁷ blocks."""
_BINS = 25_000  # up to 50 dB, which no block shorter than 10^5 samples can reach
_FEWEST_ABOVE = 10
"""A level that fewer blocks exceed is mostly chance."""


def papr_db(blocks: ComplexArray, oversample: int = 1) -> FloatArray:
    """10 log10(max |s|² / mean |s|²) over the last axis. A silent block gives NaN.

    With `oversample` above 1, s is the periodic band-limited signal through the samples, found by zero-padded FFT.

    >>> papr_db(np.array([2, 0, 0, 0j])).round(2).item()
    6.02
    """
    if oversample < 1:
        raise ValueError(f"oversample must be at least 1, not {oversample}")
    power = blocks.real**2 + blocks.imag**2
    peak = power.max(axis=-1)
    if oversample > 1:
        from scipy import fft  # slow to import, but several times faster than NumPy's over a batch

        # The padded transform, one phase at a time: shorter FFTs, and none for the samples that we already have.
        spectrum = fft.fft(blocks)
        frequency = np.fft.fftfreq(blocks.shape[-1])
        for phase in range(1, oversample):
            shift = np.exp(2j * np.pi * frequency * phase / oversample).astype(spectrum.dtype)
            between = fft.ifft(spectrum * shift, overwrite_x=True)
            peak = np.maximum(peak, (between.real**2 + between.imag**2).max(axis=-1))
    with np.errstate(invalid="ignore"):
        return 10 * np.log10(peak / power.mean(axis=-1))


def ofdm_papr_ccdf(levels_db: FloatArray, block_length: int) -> FloatArray:
    """The share of OFDM blocks whose PAPR at the symbol rate exceeds each level, if their samples are Gaussian.

    >>> ofdm_papr_ccdf(np.array([10.7]), 128).round(4).tolist()
    [0.001]
    """
    return 1 - (1 - np.exp(-(10 ** (np.asarray(levels_db) / 10)))) ** block_length


@dataclass(eq=False)
class PaprHistogram:
    """How many blocks had each PAPR, to the nearest `BIN_DB`."""

    counts: IntArray = field(default_factory=lambda: np.zeros(_BINS, np.int64))

    @property
    def blocks(self) -> int:
        return int(self.counts.sum())

    def add(self, levels_db: FloatArray) -> None:
        """Count blocks with these PAPRs. NaN is left out."""
        levels = np.ravel(levels_db)
        bins = np.rint(levels[~np.isnan(levels)] / BIN_DB).clip(0, _BINS - 1).astype(np.intp)
        self.counts += np.bincount(bins, minlength=_BINS)

    def merge(self, other: "PaprHistogram") -> None:
        """Count the blocks of `other` too."""
        self.counts += other.counts

    def ccdf(self, step_db: float = 0.05) -> tuple[FloatArray, FloatArray]:
        """Levels from 0 dB to the first that no block exceeds, and the share of blocks above each."""
        if not self.blocks:
            return np.empty(0), np.empty(0)
        stride = max(1, round(step_db / BIN_DB))
        bins = np.arange(0, min(np.flatnonzero(self.counts)[-1] + stride, _BINS), stride)
        return (bins * BIN_DB).round(3), self._above()[bins] / self.blocks

    def level_db(self, probability: float) -> float | None:
        """The level that this share of blocks exceeds. None if that is under ten blocks, too few to tell."""
        allowed = round(probability * self.blocks, 6)
        if allowed < _FEWEST_ABOVE:
            return None
        return round(int(np.argmax(self._above() <= allowed)) * BIN_DB, 3)

    def decades(self) -> dict[str, float]:
        """`level_db` at "1e-1", "1e-2" and so on, as far as the blocks reach."""
        levels = {f"1e-{power}": self.level_db(10.0**-power) for power in range(1, len(str(self.blocks)))}
        return {name: level for name, level in levels.items() if level is not None}

    def _above(self) -> IntArray:
        return self.blocks - np.cumsum(self.counts)
