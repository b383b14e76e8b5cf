"""The noise's spectrum. A room's is far from flat: it rumbles, and has whistles in it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp.arrays import ComplexArray, FloatArray
from dsp.fourier import fast_length, fft

_BANDS, _DEVIATIONS = 64, 4.0
"""It is measured in this many bands, and counts as white unless one is off by this many standard errors."""
_QUIETEST = 0.03
"""No band is trusted to have less than this share of the median band's noise."""


class Colour:
    """Measured on a `residual` that holds nothing but noise. With none, it is white."""

    def __init__(self, residual: ComplexArray | None = None) -> None:
        self._spectrum: FloatArray | None = None
        if residual is not None:
            windows = sliding_window_view(residual, _BANDS)[:: _BANDS // 2] * np.hanning(_BANDS)
            spectrum = np.mean(abs(fft(windows)) ** 2, axis=0)
            spectrum = np.maximum(spectrum, _QUIETEST * np.median(spectrum) + 1e-30)
            if abs(np.log(spectrum / spectrum.mean())).max() > _DEVIATIONS / len(windows) ** 0.5:
                self._spectrum = spectrum / spectrum.mean()

    def at(self, length: int) -> FloatArray | None:
        """Over its mean, at the frequencies of an FFT of this length. None if it may be white."""
        if self._spectrum is None:
            return None
        return np.interp(np.fft.fftfreq(length), np.fft.fftfreq(_BANDS), self._spectrum, period=1).astype(np.float32)

    def whitened(self, *signals: ComplexArray) -> list[ComplexArray]:
        """Signals of one length, through the filter that makes the noise flat."""
        length = len(signals[0])
        if (spectrum := self.at(fast_length(length))) is None:
            return list(signals)
        return [np.fft.ifft(fft(each, len(spectrum)) * spectrum**-0.5)[:length] for each in signals]
