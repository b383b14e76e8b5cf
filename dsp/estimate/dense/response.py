"""One impulse response for a whole frame, y = h ∗ x + noise, as Wiener's estimate on a delay profile that it learns.

With X the convolution by x, w each sample's weight and P the profile, conjugate gradients and FFTs solve

    (X^H·diag(w)·X + diag(1 / P)) · h = X^H·diag(w)·y.
"""

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.fourier import fast_length, fft

_STRETCH = 128
"""Samples that share a weight. Their mean misfit is good to a tenth."""
_NEIGHBOURS = 65
"""Taps whose mean power is the profile. That is good to an eighth, and a room's echoes hardly decay over so few."""
_CHANCE = 1.2
"""Times a measurement's variance: what is taken off that mean, so that most stretches of noise alone come to 0."""
_PROMINENT = 9.0
"""A tap with this many times its neighbours' power is a path of its own. One in 8,000 of a diffuse tail's has it."""
_LEAST_PROFILE = 1e-4
"""Times a measurement's variance. It keeps 1 / P finite."""
_STEPS = 4
"""x is nearly white, so each step leaves about a tenth of the error."""
_LEAST_MISFIT = 1e-6
"""Beside a signal of unit power: what float32 resolves."""


def moving_mean(values: np.ndarray, count: int) -> np.ndarray:
    sums = np.cumsum(
        np.pad(values, (count // 2 + 1, (count - 1) // 2), "symmetric"), dtype=np.result_type(values, float)
    )
    return ((sums[count:] - sums[:-count]) / count).astype(values.dtype)


def weights_of(residual: ComplexArray, span: slice) -> FloatArray:
    """The inverse of the local misfit within `span`, and 0 elsewhere. Unknown data and bursts so count for little."""
    weights = np.zeros(len(residual), np.float32)
    weights[span] = 1 / np.maximum(moving_mean(abs(residual[span]) ** 2, _STRETCH), _LEAST_MISFIT)
    return weights


class Response:
    """`taps` lie at `delays`, for signals of `length` samples.

    `error` is the power of their error, and `freedom` the number of samples' noise that the fit has taken for signal.
    """

    def __init__(self, delays: range, length: int) -> None:
        self.delays, self.taps = np.array(delays), np.zeros(len(delays), np.complex64)
        self.error = self.freedom = 0.0
        self._length, self._size = length, fast_length(length + len(delays))

    @property
    def powers(self) -> FloatArray:
        return abs(self.taps) ** 2

    def output(self, sent: ComplexArray) -> ComplexArray:
        return self._convolved(self.taps, fft(sent, self._size))

    def refit(self, sent: ComplexArray, residual: ComplexArray, weights: FloatArray) -> None:
        """From the `residual` that the present taps leave."""
        spectrum, precision = fft(sent, self._size), float(weights @ abs(sent) ** 2) + 1e-20
        gradient = self._correlated(weights * residual, spectrum)
        profile = _profile(abs(self.taps + gradient / precision) ** 2 * precision) / precision
        variances = profile / (1 + profile * precision)
        left = gradient - self.taps / profile
        direction = variances * left
        size = np.vdot(left, direction).real
        for _ in range(_STEPS):
            image = self._correlated(weights * self._convolved(direction, spectrum), spectrum) + direction / profile
            step = size / (np.vdot(direction, image).real + 1e-30)
            self.taps, left = self.taps + step * direction, left - step * image
            before, size = size, np.vdot(left, variances * left).real
            direction = variances * left + size / (before + 1e-30) * direction
        self.error = float(variances.sum())
        self.freedom = self.error * precision

    def _convolved(self, taps: ComplexArray, spectrum: ComplexArray) -> ComplexArray:
        placed = np.zeros(self._size, np.complex64)
        placed[self.delays] = taps
        return np.fft.ifft(fft(placed) * spectrum)[: self._length]

    def _correlated(self, signal: ComplexArray, spectrum: ComplexArray) -> ComplexArray:
        return np.fft.ifft(fft(signal, self._size) * spectrum.conj())[self.delays]


def _profile(powers: FloatArray) -> FloatArray:
    """Each tap's expected power, from measured `powers`. Both are in units of a measurement's variance."""
    diffuse = moving_mean(np.minimum(powers, _PROMINENT * moving_mean(powers, _NEIGHBOURS)), _NEIGHBOURS)
    is_path = powers > _PROMINENT * np.maximum(diffuse, 1)
    return np.maximum(np.where(is_path, powers, diffuse) - _CHANCE, _LEAST_PROFILE)
