"""Shifting the signal to the centre of the band."""

import numpy as np

from dsp.arrays import ComplexArray
from dsp.condition.search import Carrier

_BLOCK = 4096  # samples of the oscillator that are kept as a table
_MEMORY = 16  # windows over which the DC offset and the image are averaged
_PARTS = 32  # of a window, whose scatter gives the standard errors
_SURE = 3.0  # standard errors by which either must stand out before it is removed


class Mixer:
    """y[n] = (x[n] − dc − image · conj(x[n] − dc)) · exp(−j2π · offset · n / rate), of conj(x) if I and Q are swapped.

    The receiver removes a DC offset and IQ imbalance itself, but only about the radio's own centre. So they are removed
    here whenever that centre is moved. With no offset and no swap, samples pass untouched.
    """

    def __init__(self, rate_hz: float, carrier: Carrier) -> None:
        self._rate_hz = rate_hz
        self._windows = 0
        self._moments = np.zeros(5, complex)
        self._dc = self._image = np.complex64(0)
        self.tune(carrier)

    def tune(self, carrier: Carrier) -> None:
        self.carrier = carrier
        self._cycles = carrier.offset_hz / self._rate_hz
        self._table = np.exp(-2j * np.pi * self._cycles * np.arange(_BLOCK)).astype(np.complex64)

    def calibrate(self, window: ComplexArray) -> None:
        """Learn from some samples. Signal and noise alone would have E[x] = E[x²] = 0."""
        if not self._cycles or len(window) < _BLOCK:
            return
        parts = window[: len(window) // _PARTS * _PARTS].astype(complex).reshape(_PARTS, -1)
        means = parts.mean(axis=1)
        parts -= means.mean()
        squares = np.einsum("pn,pn->p", parts, parts) / parts.shape[1]
        moments = means.mean(), squares.mean(), np.vdot(parts, parts) / parts.size, means.var(), squares.var()
        self._windows = min(self._windows + 1, _MEMORY)
        self._moments += (moments - self._moments) / self._windows
        mean, square, power = self._moments[:3]
        mean_error, square_error = np.sqrt(self._moments[3:].real / (self._windows * _PARTS))
        with np.errstate(over="ignore"):
            self._dc = np.complex64(mean if abs(mean) > _SURE * mean_error else 0)
        # Beyond a half the samples are more nearly real than complex, which is no imbalance.
        improper = square / power.real if _SURE * square_error < abs(square) < 0.5 * power.real else 0
        self._image = np.complex64(improper / (1 + np.sqrt(1 - abs(improper) ** 2)))

    def mix(self, samples: ComplexArray, index: int) -> ComplexArray:
        """Shift the samples that start at stream index `index`."""
        if not self._cycles:
            return samples.conj() if self.carrier.swapped else samples
        first, skipped = divmod(index, _BLOCK)
        blocks = first + np.arange(-(-(skipped + len(samples)) // _BLOCK))
        phasors = np.exp(-2j * np.pi * (self._cycles * _BLOCK % 1 * blocks % 1)).astype(np.complex64)
        oscillator = (phasors[:, None] * self._table).ravel()[skipped:][: len(samples)]
        with np.errstate(over="ignore", invalid="ignore"):
            samples = samples - self._dc if self._dc else samples
            samples = samples - self._image * samples.conj() if self._image else samples
            return (samples.conj() if self.carrier.swapped else samples) * oscillator
