"""Gray-mapped constellations of unit mean power."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, Labels

_BITS = {"bpsk": 1, "qpsk": 2, "8psk": 3, "16qam": 4, "64qam": 6}
MODULATIONS = tuple(_BITS)


@dataclass(frozen=True, eq=False)
class Constellation:
    """`points[label]` is the symbol that carries the bits of `label`.

    A square constellation also has `levels`, the amplitudes of one axis by that axis's label. The upper half of a
    label's bits picks the real level and the lower half the imaginary one. For the others `levels` is empty.
    """

    name: str
    bits_per_symbol: int
    points: ComplexArray
    levels: FloatArray

    def map(self, labels: Labels) -> ComplexArray:
        """The symbols for `labels`, in the same shape, as complex64."""
        return self.points.take(labels)

    def nearest(self, symbols: ComplexArray) -> Labels:
        """The label of the point closest to each symbol."""
        return np.abs(symbols[..., None] - self.points).argmin(axis=-1).astype(np.uint8)


def _gray_order(values: np.ndarray) -> np.ndarray:
    """Reorder neighbouring `values` so that they are indexed by labels that differ in one bit."""
    position = np.arange(len(values))
    ordered = np.empty_like(values)
    ordered[position ^ (position >> 1)] = values
    return ordered


@cache
def constellation(name: str) -> Constellation:
    """The constellation called `name`, one of `MODULATIONS`.

    >>> constellation("16qam").bits_per_symbol
    4
    """
    if name not in _BITS:
        raise ValueError(f"modulation {name!r} is unknown: use one of {', '.join(MODULATIONS)}")
    bits = _BITS[name]
    size = 1 << bits
    if bits % 2:
        levels = np.empty(0)
        points = _gray_order(np.exp(2j * np.pi * np.arange(size) / size).round(15))
    else:
        side = 1 << bits // 2
        levels = _gray_order(np.arange(side - 1.0, -side, -2)) / np.sqrt(2 * (size - 1) / 3)
        points = (levels[:, None] + 1j * levels).ravel()
    return Constellation(name, bits, points.astype(np.complex64), levels.astype(np.float32))


def bit_errors(sent: Labels, decided: Labels) -> np.ndarray:
    """The number of bits that differ, summed over the last axis."""
    return np.bitwise_count(sent ^ decided).sum(axis=-1, dtype=np.int64)
