"""A measured channel, and its impulse responses as a link at some rate and carrier meets them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse
from scipy.interpolate import CubicSpline

from dsp.arrays import ComplexArray, FloatArray
from dsp.channel import interpolation
from dsp.channel.interpolation import HALF_WIDTH

_SPLINE_MARGIN = 12
"""A snapshot's pull on a cubic spline falls 3.7 times with each step, so beyond this many it is under 2e-7."""
_BLOCK_VALUES, _FEWEST_IN_BLOCK, _MOST_IN_BLOCK = 1 << 19, 8, 128
"""Snapshots are read and converted in blocks of about 4 MB."""
_TAPS_AT_ONCE = 1 << 14
_EMPTY = 1e-6
"""An interval with under this share of the mean power holds no measurement."""


@dataclass(frozen=True, eq=False)
class Phase:
    """A phase in radians for each tap spacing of time, which `read(first, count)` gives. If it `drifts`, it is the
    carrier's turn over a change of delay, and that change is part of the channel too. A delay that grows
    by `lag_s` in all uses the phase up that much sooner."""

    samples: int
    read: Callable[[int, int], FloatArray]
    drifts: bool
    lag_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Measurement:
    """Impulse responses h(t, k) about `carrier_hz`, in snapshots (count, taps) that `read(first, count)` gives.

        y(t) = e^(jφ(t)) · Σ_k h(t, k) · x(t − k / tap_rate_hz)

    Between snapshots h is a cubic spline if `is_cubic`, and else linear. One snapshot is a channel that never changes.
    With a `phase` that drifts, y is read at t + φ(t) / 2π·carrier_hz. Last, the passband signal is made `stretch` times
    as long. A real, passband response has the carrier 0. One whose carrier is None suits any. `band_hz` has the lowest
    and highest frequencies that it describes, counted from its carrier.
    """

    read: Callable[[int, int], ComplexArray]
    snapshots: int
    taps: int
    tap_rate_hz: float
    carrier_hz: float | None
    band_hz: tuple[float, float]
    snapshot_rate_hz: float = 1.0
    is_cubic: bool = False
    phase: Phase | None = None
    stretch: float = 1.0

    @property
    def span_s(self) -> float:
        """The last tap's delay."""
        return (self.taps - 1) / self.tap_rate_hz

    @property
    def duration_s(self) -> float:
        by_snapshots_s = (self.snapshots - 1) / self.snapshot_rate_hz if self.snapshots > 1 else math.inf
        by_phase_s = (self.phase.samples - 1) / self.tap_rate_hz - self.phase.lag_s if self.phase else math.inf
        return min(by_snapshots_s, by_phase_s)

    def offset_hz(self, carrier_hz: float | None) -> float:
        """How far a link's carrier lies above the measurement's."""
        return 0.0 if carrier_hz is None or self.carrier_hz is None else carrier_hz - self.carrier_hz


class Level(NamedTuple):
    """A channel's mean power gain while it has one, and the share of its time in which it is empty."""

    power: float
    empty: float


class Response:
    """A measurement as a filter at `rate_hz` on `carrier_hz`, `delay` samples later.

        y[n] = Σ_i w_i(t) · Σ_m c_i[m] · x[n + HALF_WIDTH − m]

    Each measured tap is a path with a fractional delay, so nothing is resampled. The w_i are B-splines in time, of
    which `order` overlap, and the c_i are their `coefficients`. The measurement's phase and stretch are not included.
    """

    def __init__(self, measurement: Measurement, rate_hz: float, carrier_hz: float | None, delay: float = 0.0) -> None:
        self.measurement, self.rate_hz = measurement, rate_hz
        self.offset_hz = measurement.offset_hz(carrier_hz)
        self.order = 1 if measurement.snapshots == 1 else 4 if measurement.is_cubic else 2
        self.intervals = max(measurement.snapshots - 1, 1)
        delays_s = np.arange(measurement.taps) / measurement.tap_rate_hz
        turns = np.exp(-2j * np.pi * self.offset_hz * delays_s)
        self._conversion = tap_matrix((delays_s * rate_hz + delay).round(9), turns)
        self.taps: int = self._conversion.shape[1]
        self._in_block = min(max(_BLOCK_VALUES // max(self.taps, measurement.taps), _FEWEST_IN_BLOCK), _MOST_IN_BLOCK)
        self._block = lru_cache(maxsize=2)(self._read_block)

    def coefficients(self, first: int, last: int) -> ComplexArray:
        """Those that bear on the intervals `first` to `last`: (last − first + order, taps)."""
        size, end = self._in_block, last + self.order
        blocks = range(first // size, (end - 1) // size + 1)
        return np.concatenate([self._block(each)[max(first - each * size, 0) : end - each * size] for each in blocks])

    def weights(self, fraction: FloatArray) -> FloatArray:
        """(order, ...): the B-splines at these fractions of the way through an interval."""
        rest = 1 - fraction
        if self.order < 4:
            return np.array([rest, fraction] if self.order == 2 else [np.ones_like(rest)], np.float32)
        inner = (4 - 3 * each * each * (2 - each) for each in (fraction, rest))
        return np.array([rest * rest * rest, *inner, fraction * fraction * fraction], np.float32) / 6

    def level(self, spectrum: Callable[[FloatArray], FloatArray]) -> Level:
        """Over the whole measurement, for a signal whose power at each frequency, in cycles a sample, is `spectrum`."""
        size = fft.next_fast_len(2 * self.taps + 256)  # a short response must still resolve the spectrum's edges
        shares = spectrum(fft.fftfreq(size))
        amplitudes = np.sqrt(shares / shares.sum()).astype(np.float32)
        nodes, widths = np.polynomial.legendre.leggauss(self.order)  # exact for the square of a spline
        weights = self.weights((nodes + 1) / 2)
        overlaps = weights * widths / 2 @ weights.T
        powers = np.zeros(self.intervals)
        for first in range(0, self.intervals, self._in_block):
            part = powers[first : first + self._in_block]
            heard = (fft.fft(self.coefficients(first, first + len(part) - 1), size) * amplitudes).view(np.float32)
            for (one, other), overlap in np.ndenumerate(overlaps):
                part += overlap * np.vecdot(heard[one:][: len(part)], heard[other:][: len(part)])
        is_filled = powers > _EMPTY * powers.mean()
        return Level(float(powers[is_filled].mean() if is_filled.any() else powers.mean()), 1 - float(is_filled.mean()))

    def _read_block(self, index: int) -> ComplexArray:
        measurement, size = self.measurement, self._in_block
        margin = _SPLINE_MARGIN if self.order == 4 else 0
        first, end = max(index * size - margin, 0), min((index + 1) * size + margin, measurement.snapshots)
        taps = np.ascontiguousarray(measurement.read(first, end - first) @ self._conversion, np.complex64)
        if self.order == 4:
            taps = (_spline_matrix(len(taps)) @ taps.view(np.float32)).view(np.complex64)
        return taps[index * size - first :][:size]


def tap_matrix(delays: FloatArray, gains: ComplexArray) -> sparse.csr_array:
    """(paths, taps): each path as the taps of a filter that starts HALF_WIDTH samples early."""
    columns = np.floor(delays).astype(np.int32)[:, None] + np.arange(1, 2 * HALF_WIDTH + 1, dtype=np.int32)
    values = np.empty(columns.shape, np.complex64)
    for first in range(0, len(delays), _TAPS_AT_ONCE):
        part = slice(first, first + _TAPS_AT_ONCE)
        values[part] = interpolation.kernel(columns[part] - HALF_WIDTH - delays[part, None]) * gains[part, None]
    rows = np.arange(0, values.size + 1, 2 * HALF_WIDTH, dtype=np.int32)
    return sparse.csr_array((values.ravel(), columns.ravel(), rows), shape=(len(delays), columns.max() + 1))


@lru_cache(maxsize=4)
def _spline_matrix(count: int) -> FloatArray:
    """From `count` snapshots to the count + 2 B-spline coefficients of the not-a-knot spline through them."""
    times, values = np.arange(count), np.eye(count)
    inner = values - CubicSpline(times, values)(times, 2) / 6
    before, after = (6 * values[end] - 4 * inner[end] - inner[beside] for end, beside in ((0, 1), (-1, -2)))
    matrix = np.vstack([before, inner, after])
    return np.where(abs(matrix) < 1e-12, 0, matrix).astype(np.float32)  # subnormal numbers would be very slow
