"""Prediction of a tap that fades within a block or two, because it holds many paths of different Doppler.

No polynomial reaches a block ahead there. The tap is instead a sum of tones on a grid, with Gaussian gains whose
variances, the tap's Doppler spectrum, are learnt along the way (sparse Bayesian learning, by MacKay's update). The
prediction is the Wiener filter's for that spectrum. It costs ten times as much as `kalman`, so only such taps get it.
"""

import cmath
import math

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.estimate.envelope import NODE_WEIGHTS, NODES, Envelope, Shape, from_nodes, shape_at
from dsp.kernels.compile import inline, routine, shared
from dsp.kernels.functions import Signal, aligned, exp, phasor, squared
from dsp.kernels.simd import LANES, Vec, conj, fma, lane_numbers, load, maximum, power, splat, sqrt, store, total
from dsp.kernels.struct import Struct

BANDS = 3
"""The grid is cut into bands of 16 tones, each narrow enough for a `Shape` to follow over a block."""
TONES = BANDS * LANES
SPACING = 1 / 24
"""Between tones, in cycles a unit of time. The grid spans ±1."""
_POINTS = 30
"""The measurements that a fit uses: three a block."""
_WIDTH = TONES + 2 * LANES
_FIRST_WIDTHS, _FIRST_CENTRES = (0.07, 0.12, 0.2, 0.3, 0.45), (-0.2, -0.1, 0.0, 0.1, 0.2)
"""The flat-topped spectra, in cycles a unit, of which the likeliest starts the learning."""
_BLUR = 0.03
"""Each tone lends this share of its power to its neighbours, so that a line can move along the grid."""
_DAMPING = 0.9
"""The weight of MacKay's new variances."""
_FLOOR = 1e-7
"""Each tone keeps this share of the tap's power, so that it can come back."""
_MOST_POWER = 3.0
"""Of a tap, in a frame of unit power: more is a fit that has run away."""
_FLAT_TOP_AREA = 2.156
"""∫ e^(−x⁴/2) dx."""
_FIRST_FITS = 3
"""Rounds of learning that follow the choice of the first spectrum."""


class Fading(Struct):
    """By cluster: its measurements, in a ring, and for a fading one its grid."""

    recorded: IntArray
    times: FloatArray
    values: ComplexArray
    variances: FloatArray
    centre: FloatArray  # the Doppler of the grid's middle
    instant: FloatArray  # the time at which the tones have the phases of `gains`
    spectrum: FloatArray
    gains: Signal
    rows: Signal
    whitened: ComplexArray
    shares: ComplexArray

    def by_cluster(self) -> list[np.ndarray]:
        """All the arrays but the last three, which are scratch."""
        return [array for name, array in self._values().items() if name not in ("rows", "whitened", "shares")]


def fading(clusters: int) -> Fading:
    return Fading(
        recorded=np.zeros(clusters, np.int64),
        times=np.empty((clusters, _POINTS)),
        values=np.empty((clusters, _POINTS), complex),
        variances=np.empty((clusters, _POINTS)),
        centre=np.empty(clusters),
        instant=np.empty(clusters),
        spectrum=aligned(clusters, TONES),
        gains=aligned(clusters, 2, TONES),
        rows=aligned(_POINTS + 1, 2, _WIDTH),
        whitened=np.zeros(_POINTS + 1, complex),
        shares=np.empty(_POINTS + 1, np.complex64),
    )


@inline
def _frequencies(at: int) -> Vec:
    return (lane_numbers() + (at - (TONES - 1) / 2)) * SPACING


@routine
def record(taps: Fading, cluster: int, seen: Envelope, time: float, duration: float, again: bool) -> None:
    """Keep a block's measurement. With `again`, it replaces the last one."""
    first = taps.recorded[cluster] - (3 if again else 0)
    for node in range(3):
        slot, offset = (first + node) % _POINTS, NODES[node] * duration / 2
        taps.times[cluster, slot], taps.variances[cluster, slot] = time + offset, seen.variance / NODE_WEIGHTS[node]
        taps.values[cluster, slot] = shape_at(seen.shape, NODES[node]) * cmath.exp(1j * seen.doppler * offset)
    taps.recorded[cluster] = first + 3


@routine
def _set_rows(taps: Fading, cluster: int, count: int, instant: float, ahead: float) -> None:
    """Row i holds the independent sources of measurement i: each tone, then each measurement's noise. The last row is
    the gain `ahead` of `instant`."""
    for i in range(count + 1):
        row, time = taps.rows[i], taps.times[cluster, i] - instant if i < count else ahead
        for at in range(0, TONES, LANES):
            store(row, at, phasor(_frequencies(at) * time) * sqrt(load(taps.spectrum[cluster], at)))
        for at in range(TONES, _WIDTH, LANES):
            store(row, at, 0j)
        if i < count:
            row[0, TONES + i] = math.sqrt(taps.variances[cluster, i])
            taps.whitened[i] = taps.values[cluster, i] * cmath.exp(-1j * taps.centre[cluster] * time)


@inline
def _energy(row: Signal) -> float:
    energy = splat(0.0)
    for at in range(0, _WIDTH, LANES):
        energy += power(load(row, at))
    return total(energy)


@shared
def _factor(taps: Fading, cluster: int, count: int, instant: float, ahead: float) -> float:
    """Make the rows orthonormal. Returns the measurements' log-likelihood under the spectrum.

    Gram-Schmidt on the rows does the work of a Cholesky factor of their covariance, and loses half as many digits, so
    float32 is enough.
    """
    rows, whitened, likelihood = taps.rows, taps.whitened, 0.0
    _set_rows(taps, cluster, count, instant, ahead)
    for i in range(count):
        done, scale = rows[i], 1 / math.sqrt(_energy(rows[i]) + 1e-30)
        whitened[i] *= scale
        likelihood += 2 * math.log(scale) - squared(whitened[i])
        for at in range(0, _WIDTH, LANES):
            store(done, at, load(done, at) * scale)
        width = _WIDTH if i >= LANES else _WIDTH - LANES
        for later in range(i + 1, count + 1):  # two loops, so that no row waits for its own sum
            products = load(rows[later], 0) * conj(load(done, 0))
            for at in range(LANES, width, LANES):
                products += load(rows[later], at) * conj(load(done, at))
            taps.shares[later] = -total(products)
        for later in range(i + 1, count + 1):
            row, share = rows[later], splat(taps.shares[later])
            whitened[later] += taps.shares[later] * whitened[i] if later < count else 0j
            for at in range(0, width, LANES):
                store(row, at, fma(load(done, at), share, load(row, at)))
    return likelihood


@shared
def fit(taps: Fading, cluster: int, instant: float, ahead: float) -> float:
    """Fit the tones' gains, then their spectrum. Returns the variance of a prediction `ahead` of `instant`."""
    count, rows, whitened = min(taps.recorded[cluster], _POINTS), taps.rows, taps.whitened
    _factor(taps, cluster, count, instant, ahead)
    spectrum = taps.spectrum[cluster]
    for at in range(0, TONES, LANES):
        gains, determined = splat(0j), splat(0.0)
        for i in range(count):
            gains = fma(conj(load(rows[i], at)), whitened[i], gains)
            determined += power(load(rows[i], at))
        gains *= sqrt(load(spectrum, at))
        store(taps.gains[cluster], at, gains)
        store(spectrum, at, _DAMPING * power(gains) / maximum(determined, 1e-12) + (1 - _DAMPING) * load(spectrum, at))
    whole, before = 1e-20, spectrum[0]
    for tone in range(TONES):
        whole += spectrum[tone]
    for tone in range(TONES):
        blurred = spectrum[tone] + _BLUR * (before + spectrum[min(tone + 1, TONES - 1)] - 2 * spectrum[tone])
        before, spectrum[tone] = spectrum[tone], (blurred + _FLOOR * whole) * min(1.0, _MOST_POWER / whole)
    taps.instant[cluster] = instant
    return _energy(rows[count])


@routine
def _flat_top(spectrum: FloatArray, middle: float, width: float, strength: float) -> None:
    for at in range(0, TONES, LANES):
        x = (_frequencies(at) - middle) * (1 / width)
        store(spectrum, at, (exp(x * x * x * x * -0.5) + _FLOOR) * (strength * SPACING / (_FLAT_TOP_AREA * width)))


@routine
def begin(taps: Fading, cluster: int, centre: float, instant: float, ahead: float) -> float:
    """Start fitting a cluster from what has been recorded of it. Returns what `fit` does."""
    count, strength, variance = min(taps.recorded[cluster], _POINTS), 0.0, 0.0
    for i in range(count):
        strength += (squared(taps.values[cluster, i]) + taps.variances[cluster, i]) / count
    taps.centre[cluster], best = centre, (-math.inf, 0.0, _FIRST_WIDTHS[0])
    for middle in _FIRST_CENTRES:
        for width in _FIRST_WIDTHS:
            _flat_top(taps.spectrum[cluster], middle, width, strength)
            likelihood = _factor(taps, cluster, count, instant, ahead)
            if likelihood > best[0]:
                best = likelihood, middle, width
    _flat_top(taps.spectrum[cluster], best[1], best[2], strength)
    for _ in range(_FIRST_FITS):
        variance = fit(taps, cluster, instant, ahead)
    return variance


@routine
def _value(taps: Fading, cluster: int, bands: tuple[int, int], time: float, doppler: float, offset: float) -> complex:
    elapsed, values = time + offset - taps.instant[cluster], splat(0j)
    for at in range(bands[0] * LANES, bands[1] * LANES, LANES):
        values = fma(load(taps.gains[cluster], at), phasor(_frequencies(at) * elapsed), values)
    return total(values) * cmath.exp(1j * (taps.centre[cluster] * elapsed - doppler * offset))


@shared
def band_shape(taps: Fading, cluster: int, bands: tuple[int, int], time: float, duration: float) -> tuple[float, Shape]:
    """The Doppler of the middle of a range of bands, and their gain over the block centred on `time`."""
    doppler = taps.centre[cluster] + math.pi * (bands[0] + bands[1] - BANDS) * LANES * SPACING
    offset = NODES[2] * duration / 2
    early, late = (
        _value(taps, cluster, bands, time, doppler, -offset),
        _value(taps, cluster, bands, time, doppler, offset),
    )
    return doppler, from_nodes(early, _value(taps, cluster, bands, time, doppler, 0.0), late)
