"""Any unitary waveform, as the fast detectors use it: they call back here for all that depends on its transform.

The linear step needs each symbol's filter gain. For a fixed channel that is exactly the gain by frequency, averaged
over the symbol's own power spectrum; for a flat one that fades, it follows the channel's energy over the symbol's own
power in time. So the waveform is described by those two footprints. One that is confined in both, as GFDM is, sees a
part of a doubly selective channel that neither shows, so its symbols are also sent through the channel one by one.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.waveforms import Waveform
from dsp.waveforms.structure import MODULATE, OVER_ENVELOPES, OVER_SPECTRA

_LONGEST_MATRIX = 256
"""Up to this block length, a product with the transform's matrix is quicker than a call to nearly any function."""
_LONGEST_KEPT = 1024
"""The matrix is kept up to this block length: 8 MB."""
_MOST_WEIGHTS = 1 << 22
"""In one footprint: 16 MB. Past a block length of 2048, neighbouring frequencies or times share a column."""
_EVEN = 0.01
"""A footprint that is this near to flat, as a chirp's is, need not be applied."""


class Footprints(NamedTuple):
    """The share of each symbol's power (rows) at each frequency and each time (columns), or None if it is even.

    `matrix` has a symbol's samples in each row, if the block is short.
    """

    spectra: FloatArray | None
    envelopes: FloatArray | None
    edges: np.ndarray
    matrix: ComplexArray | None


@lru_cache(maxsize=4)
def footprints(waveform: Waveform) -> Footprints:
    length = waveform.block_length
    columns, count = min(length, _MOST_WEIGHTS // length), max(_LONGEST_KEPT**2 // length, 1)
    edges, shares = np.arange(columns + 1) * length // columns, np.empty((2, length, columns), np.float32)
    for first in range(0, length, count):
        samples = waveform.modulate(np.eye(min(count, length - first), length, first, np.complex64))
        powers = abs(np.stack([np.fft.fft(samples, norm="ortho"), samples])) ** 2
        shares[:, first : first + count] = np.add.reduceat(powers, edges[:-1], axis=-1)
    even = np.diff(edges).astype(np.float32) / length
    spectra, envelopes = (None if np.allclose(each, even, _EVEN, 0) else each.copy() for each in shares)
    return Footprints(spectra, envelopes, edges, samples if length <= _LONGEST_KEPT else None)


class GeneralTransform:
    """Does an operation that a kernel asks for, in place, on the two planes of `exchange`."""

    def __init__(self, waveform: Waveform, exchange: FloatArray) -> None:
        self._waveform, self._planes = waveform, exchange[:, : waveform.block_length]
        self._values, self.footprints = np.empty(waveform.block_length, np.complex64), footprints(waveform)

    def __call__(self, operation: int) -> None:
        planes = self._planes
        values: ComplexArray = self._values
        if operation in (OVER_SPECTRA, OVER_ENVELOPES):
            self._average(self.footprints.spectra if operation == OVER_SPECTRA else self.footprints.envelopes)
            return
        values.real, values.imag = planes[0], planes[1]
        matrix = self.footprints.matrix
        if matrix is None or len(matrix) > _LONGEST_MATRIX:
            values = (self._waveform.modulate if operation == MODULATE else self._waveform.demodulate)(values)
        else:
            values = values @ matrix if operation == MODULATE else (matrix @ values.conj()).conj()
        planes[0], planes[1] = values.real, values.imag

    def _average(self, footprint: FloatArray | None) -> None:
        planes, edges = self._planes, self.footprints.edges
        if footprint is None:
            planes[...] = planes.mean(axis=1, keepdims=True)
            return
        is_binned = len(edges) <= planes.shape[1]
        columns = (np.add.reduceat(planes, edges[:-1], axis=1) / np.diff(edges)).astype("f4") if is_binned else planes
        planes[0], planes[1] = footprint @ columns[0], footprint @ columns[1]
