"""Shifting the signal to the centre of the band."""

import numpy as np

from dsp.arrays import ComplexArray
from dsp.condition.search import Carrier

_BLOCK = 4096  # samples of the oscillator that are kept as a table
_MEMORY = 16  # windows over which the DC offset and the image are averaged
_SURE = 4.0  # standard errors by which either must stand out before it is removed


class Mixer:
    """y[n] = (x[n] − dc − image · conj(x[n] − dc)) · exp(−j2π · offset · n / rate), of conj(x) if I and Q are swapped.

    The receiver removes a DC offset and IQ imbalance itself, but only about the radio's own centre. So they are removed
    here whenever that centre is moved. With no offset and no swap, samples pass untouched.
    """

    def __init__(self, rate_hz: float, carrier: Carrier) -> None:
        self._rate_hz = rate_hz
        self._windows = 0
        self._moments = np.zeros(3, complex)
        self._dc = self._image = np.complex64(0)
        self.tune(carrier)

    def tune(self, carrier: Carrier) -> None:
        self.carrier = carrier
        self._cycles = carrier.offset_hz / self._rate_hz
        self._table = np.exp(-2j * np.pi * self._cycles * np.arange(_BLOCK)).astype(np.complex64)

    def calibrate(self, window: ComplexArray, symbols: float) -> None:
        """Learn from samples that span so many symbols. Signal and noise alone would have E[x] = E[x²] = 0."""
        if not self._cycles:
            return
        wide = window.astype(complex)
        mean = wide.mean()
        wide -= mean
        self._windows = min(self._windows + 1, _MEMORY)
        moments = mean, np.dot(wide, wide) / len(wide), np.vdot(wide, wide) / len(wide)
        self._moments += (moments - self._moments) / self._windows
        mean, square, power = self._moments
        chance = _SURE / np.sqrt(self._windows * symbols)
        with np.errstate(over="ignore"):
            self._dc = np.complex64(mean if abs(mean) > chance * np.sqrt(power.real) else 0)
        improper = square / power.real if power.real > 0 else 0
        # Beyond a half the samples are more nearly real than complex, which is no imbalance.
        is_image = chance < abs(improper) < 0.5
        self._image = np.complex64(improper / (1 + np.sqrt(1 - abs(improper) ** 2)) if is_image else 0)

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
