"""What all the echoes share as a frame goes by: a delay δ(t), a phase φ(t) and a level a(t).

    y(t) = e^(a(t) + jφ(t)) · (h ∗ x)(t − δ(t)) + noise

Two clocks make δ and φ straight lines. A clock that wanders, slight motion and a gain control bend them.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.estimate.dense.response import moving_mean
from dsp.fourier import fast_length, fft
from dsp.frame.pulse import ROLLOFF

_MOST_SEGMENTS, _SHORTEST_SEGMENT = 96, 64
_POOLED, _CLEAR = 5, 12.0
"""The phase is unwrapped over sums of this many segments, where those have this SNR and so cannot slip."""
_PADDING = 32
"""Of the FFT that finds the carrier, which is then out by under 1/64 of a turn over the frame."""
_STIFFNESSES = 10.0 ** np.arange(8, -5, -1)
"""Times the mean precision: from a straight line to a curve that follows every segment."""
_MOST_WEIGHT = 1e3
"""An SNR of 30 dB. Beside a start that is known still better, the rest of the frame would be lost to rounding."""
_MOST_LEVEL = 2.3
"""In nepers, 20 dB: what is fainter than that is silence."""
_REACH, _PHASES, _BETA = 6, 512, 6.5
"""The interpolator's half length in half symbols, its fractions and Kaiser's β. Its error is under −55 dB."""
_AT_ONCE = 1 << 15
"""Samples that are resampled together. Each takes 200 bytes meanwhile."""


@cache
def _interpolator() -> FloatArray:
    offsets = np.arange(1 - _REACH, _REACH + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    return (np.sinc(offsets) * np.i0(_BETA * np.sqrt(1 - (offsets / _REACH) ** 2)) / np.i0(_BETA)).astype(np.float32)


def _slope(signal: ComplexArray) -> ComplexArray:
    """The derivative over time. Where the pulses' roll-off is aliased, it is that of the two frequencies' mean."""
    size = fast_length(len(signal))
    frequencies = np.fft.fftfreq(size).astype(np.float32)
    aliased = np.sin(np.pi / 2 * np.maximum((abs(frequencies) - 0.5) / ROLLOFF + 0.5, 0)) ** 2
    frequencies -= np.sign(frequencies) * aliased
    return np.fft.ifft(fft(signal, size) * (2j * np.pi * frequencies))[: len(signal)]


def smoothed(values: FloatArray, precisions: FloatArray) -> FloatArray:
    """The smoothing spline through evenly spaced `values`, at the stiffness under which they are likeliest.

    The `precisions` may all be too high by one factor, as they are where the misfit has the signal's own spectrum.
    """
    from scipy import linalg  # slow to import, and most links never get here

    bend = np.diff(np.eye(len(values)), 2, axis=0)
    bend, fits = bend.T @ bend, []
    for stiffness in _STIFFNESSES * precisions.mean():
        factor = linalg.cho_factor(np.diag(precisions) + stiffness * bend, check_finite=False)
        curve = linalg.cho_solve(factor, precisions * values, check_finite=False)
        misfit, freedom = values @ (precisions * (values - curve)), len(values) - 2
        scale = max(misfit / freedom, 1)
        cost = misfit / scale + freedom * np.log(scale / stiffness) + 2 * np.log(factor[0].diagonal()).sum()
        fits.append((cost, curve))
    return min(fits, key=lambda fit: fit[0])[1]


def _corrected(track: FloatArray, errors: FloatArray, energies: FloatArray) -> FloatArray:
    """Each segment says that the track is off by its `errors` / `energies`. Of some, nothing is known."""
    energies = energies + 1e-7 * energies.mean() + 1e-20
    return smoothed(track + errors / energies, 2 * energies)


class Drift:
    """Follows a `signal` at the symbol rate over `span`. Its delay needs the samples `between`, half a symbol later."""

    def __init__(self, signal: ComplexArray, between: ComplexArray | None, span: slice) -> None:
        self._signal, self._span, self._time = signal, span, np.arange(len(signal))
        self._halves = None if between is None else np.pad(np.stack([signal, between], axis=1).ravel(), _REACH)
        count = min(_MOST_SEGMENTS, (span.stop - span.start) // _SHORTEST_SEGMENT)
        edges = np.linspace(span.start, span.stop, count + 1).round().astype(int)
        self._starts, self._middles = edges[:-1] - span.start, (edges[:-1] + edges[1:] - 1) / 2
        self._delay, self._phase, self._level = np.zeros((3, count))
        self._centre = 0.0  # radians a sample: the phase is that at this frequency, where a delay does not turn it

    @property
    def carrier(self) -> tuple[float, float]:
        """The line through the phase: its cycles a sample, and its radians at index 0."""
        slope, start = np.polyfit(self._middles, self._carrier_phase, 1)
        return float(slope) / (2 * np.pi), float(start)

    @property
    def _carrier_phase(self) -> FloatArray:
        return self._phase + self._centre * self._delay

    def undone(self) -> ComplexArray:
        """The signal as it would be with no drift."""
        undone = np.empty_like(self._signal)
        for own in (slice(at, at + _AT_ONCE) for at in range(0, len(undone), _AT_ONCE)):
            signal, time = self._signal[own], self._time[own]
            if self._halves is not None:
                whole, fraction = np.divmod(2 * np.clip(time + self._at(time, self._delay), 0, len(undone) - 1), 1)
                near = sliding_window_view(self._halves, 2 * _REACH)[whole.astype(int) + 1]
                signal = np.einsum("tk,tk->t", near, _interpolator()[np.rint(fraction * _PHASES).astype(int)])
            undone[own] = signal * np.exp(-self._at(time, self._level + 1j * self._carrier_phase)).astype(np.complex64)
        return undone

    def refit(self, expected: ComplexArray, residual: ComplexArray, weights: FloatArray, *, level: bool) -> None:
        """From the `residual` that h ∗ x, which is `expected`, leaves of `undone`. Without `level`, that stays."""
        heard, weights = expected + residual, np.minimum(weights, _MOST_WEIGHT)
        energies, products = self._sums(weights * abs(expected) ** 2), self._sums(weights * heard * expected.conj())
        turn = self._unwrapped(products, energies)
        errors = products * np.exp(-1j * turn) - energies
        self._phase, before = _corrected(self._phase + turn, errors.imag, energies), self._phase
        if level:
            levels = _corrected(self._level, errors.real, energies)
            self._level = (levels - np.average(levels, weights=energies + 1e-20)).clip(-_MOST_LEVEL, _MOST_LEVEL)
        if self._halves is None:
            return
        slope, left = _slope(expected), heard * np.exp(-1j * self._at(self._time, self._phase - before)) - expected
        if not self._delay.any():
            self._centre = float(np.vdot(weights * expected, slope).imag / (energies.sum() + 1e-20))
        slope -= 1j * self._centre * expected
        errors = -self._sums(weights * (left * slope.conj()).real)
        self._delay = _corrected(self._delay, errors, self._sums(weights * abs(slope) ** 2))

    def _unwrapped(self, products: ComplexArray, energies: FloatArray) -> FloatArray:
        """A phase near each product's own, with no jumps of a turn."""
        segments, size = np.arange(len(products)), _PADDING * len(products)
        line = 2 * np.pi * np.fft.fftfreq(size)[abs(fft(products, size)).argmax()] * segments
        pooled = moving_mean(products * np.exp(-1j * line), _POOLED)
        is_clear = _POOLED * abs(pooled) ** 2 > _CLEAR * np.maximum(moving_mean(energies, _POOLED), 1 / _POOLED)
        if not is_clear.any():
            return np.zeros(len(products))
        return line + np.interp(segments, segments[is_clear], np.unwrap(np.angle(pooled[is_clear])))

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values[self._span], self._starts, dtype=np.result_type(values, float))

    def _at(self, time: IntArray, values: np.ndarray) -> np.ndarray:
        """Straight lines between the segments' middles, which run on for one segment at each end."""
        times, values = (np.pad(each, 1, "reflect", reflect_type="odd") for each in (self._middles, values))
        return np.interp(time, times, values)
