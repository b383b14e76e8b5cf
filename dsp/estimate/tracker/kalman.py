"""Prediction of one path's complex gain, by a bank of 16 Kalman filters, one in each lane.

Nobody tells the receiver whether a tap is one clean path or several that beat, so each filter assumes something
different: a fixed Doppler, a jittering phase, or a gain that curves at some rate. The prediction is their mean,
weighted by how well each has predicted so far. A clean path then costs no more than its parameters.

A filter's state is a Doppler shift and, relative to that shift, the gain g0 + g1·t + g2·t².
"""

import math
from typing import NamedTuple

import numpy as np

from dsp.arrays import FloatArray
from dsp.estimate.envelope import Envelope
from dsp.kernels.compile import inline, routine, shared
from dsp.kernels.functions import exp, log, wide_phasor
from dsp.kernels.simd import (
    LANES,
    Vec,
    conj,
    fma,
    imag,
    join,
    largest,
    load,
    maximum,
    minimum,
    narrow,
    power,
    real,
    store,
    times_j,
    total,
    where_above,
    widen,
)

_ROWS = 15
"""Of `_Filters`, in real numbers."""
STATE_SIZE = _ROWS * LANES
_FORGETTING = 0.9
"""A filter is scored on about its last ten predictions."""
_HOPELESS = 30.0
"""A filter's score is held within this of the best, so that it can come back when the channel changes its ways."""
_FAST, _MOSTLY = 0.25, 0.8
"""The bank is outrun when the filters that curve at least at this rate hold this share of the weight."""
_VAGUE = 30.0
"""The first gain's prior variance over the path's power: wide enough for the first measurement to set it."""
_DEVIATIONS_SQUARED, _FADED, _MOST_SHIFT = 4.0, 0.3, 0.5
"""A gain's rotation is moved into the Doppler only as far as the gain stands above two deviations of its error and, for
a fading one, above this share of its mean power. A step is at most this many radians a unit."""


def _bank() -> FloatArray:
    """A column for each filter. Rows: whether it starts from the Doppler that all paths share, rather than the path's
    own; the variance of g1 at the start and of g0's steps, over the path's power; the rate at which the gain curves, in
    radians a unit; and how fast it follows Doppler."""
    steady = [(shared, slope**2, 1e-7, 0, 1) for shared, slope in ((1, 0.008), (1, 0.04), (1, 0.2), (0, 0.4))]
    jittery = [(0, 0.16, walk**2, 0, 0.5) for walk in (0.02, 0.1)]
    rates = [(1, 0.03), (1, 0.07), (1, 0.15), (1, 0.3), (1, 0.6), (0, 0.05), (0, 0.12), (0, 0.25), (0, 0.5), (0, 1.0)]
    curved = [(shared, rate**2 + (0 if shared else 0.1), 0, rate, 0.2) for shared, rate in rates]
    return np.array(steady + jittery + curved, float).T.copy()


_BANK = _bank()
_SHARED, _SLOPE_PRIOR, _WALK, _RATE, _FOLLOW = range(5)
_Gain = tuple[Vec, Vec, Vec]


class _Filters(NamedTuple):
    doppler: Vec
    g: _Gain
    p: tuple[Vec, Vec, Vec, Vec, Vec, Vec]  # the covariance: 00, 01, 02, 11, 12, 22
    score: Vec  # the log-likelihood of recent measurements
    curving: Vec  # the prior variance of g2; zero for a straight line


@inline
def _row(state: FloatArray, row: int) -> Vec:
    return load(state, row * LANES)


@inline
def _read(s: FloatArray) -> _Filters:
    g = join(_row(s, 1), _row(s, 2)), join(_row(s, 3), _row(s, 4)), join(_row(s, 5), _row(s, 6))
    p = _row(s, 7), _row(s, 8), _row(s, 9), _row(s, 10), _row(s, 11), _row(s, 12)
    return _Filters(_row(s, 0), g, p, _row(s, 13), _row(s, 14))


@inline
def _write(state: FloatArray, f: _Filters) -> None:
    g0, g1, g2 = f.g
    rows = (f.doppler, real(g0), imag(g0), real(g1), imag(g1), real(g2), imag(g2), *f.p, f.score, f.curving)
    for row in range(_ROWS):
        store(state, row * LANES, rows[row])


@inline
def _bounded(value: Vec, limit: float) -> Vec:
    return minimum(maximum(value, -limit), limit)


@inline
def _turned(g: _Gain, rate: Vec) -> _Gain:
    """The gain times e^(j·rate·t)."""
    return g[0], g[1] + rate * times_j(g[0]), g[2] + rate * times_j(g[1] + (0.5 * rate) * times_j(g[0]))


@inline
def _curving(strength: float) -> Vec:
    rate = load(_BANK[_RATE], 0)
    return rate * rate * rate * rate * (strength / 4)


@routine
def start(state: FloatArray, own_doppler: float, shared_doppler: float, strength: float, may_curve: bool) -> None:
    """Set the priors for a path of about this power."""
    zero, curving = load(_BANK[_RATE], 0) * 0.0, _curving(strength if may_curve else 0.0)
    doppler = where_above(load(_BANK[_SHARED], 0), 0.0, shared_doppler, own_doppler)
    p = zero + _VAGUE * strength, zero, zero, strength * load(_BANK[_SLOPE_PRIOR], 0), zero, curving
    _write(state, _Filters(doppler, (zero * 0j, zero * 0j, zero * 0j), p, zero, curving))


@shared
def advance(source: FloatArray, target: FloatArray, dt: float) -> None:
    """Predict `dt` ahead."""
    f = _read(source)
    (g0, g1, g2), (p00, p01, p02, p11, p12, p22) = f.g, f.p
    dt2, turn = dt * dt, widen(wide_phasor(f.doppler * (dt / (2 * math.pi))))
    a00, a01, a02 = p00 + dt * p01 + dt2 * p02, p01 + dt * p11 + dt2 * p12, p02 + dt * p12 + dt2 * p22
    a11, a12 = p11 + 2 * dt * p12, p12 + 2 * dt * p22
    drive = f.curving * load(_BANK[_RATE], 0) * dt
    p = (
        a00 + dt * a01 + dt2 * a02 + drive * (dt2 * dt2 / 5) + power(g0) * load(_BANK[_WALK], 0) * dt,
        a01 + 2 * dt * a02 + drive * (dt2 * dt / 2),
        a02 + drive * (dt2 / 3),
        a11 + 2 * dt * a12 + drive * (dt2 * 4 / 3),
        a12 + drive * dt,
        p22 + drive,
    )
    g = (g0 + dt * g1 + dt2 * g2) * turn, (g1 + 2 * dt * g2) * turn, g2 * turn
    _write(target, _Filters(f.doppler, g, p, f.score * _FORGETTING, f.curving))


@inline
def _correct(f: _Filters, cross: _Gain, variance: Vec, innovation: Vec, noise: float) -> tuple[_Filters, Vec]:
    """Take in a measurement whose prediction has this `variance`, and the covariance `cross` with the gain. Also
    returns the innovation's variance over the noise's."""
    (g0, g1, g2), (p00, p01, p02, p11, p12, p22), (c0, c1, c2) = f.g, f.p, cross
    expected = maximum(variance, 0.0) + noise
    inverse = 1 / expected
    k0, k1, k2 = c0 * inverse, c1 * inverse, c2 * inverse
    g = fma(innovation, k0, g0), fma(innovation, k1, g1), fma(innovation, k2, g2)
    p = p00 - k0 * c0, p01 - k0 * c1, p02 - k0 * c2, p11 - k1 * c1, p12 - k1 * c2, p22 - k2 * c2
    return _Filters(f.doppler, g, p, f.score - power(innovation) * inverse, f.curving), expected * (1 / noise)


@routine
def update(source: FloatArray, target: FloatArray, seen: Envelope, duration: float, strength: float) -> None:
    """Take in the gain as measured over a block of `duration`. `seen.variance` is that of its mean."""
    f, half, (a, b, c) = _read(source), duration / 2, seen.shape
    third = half * half / 3
    # Each filter is told what it would have measured at its own Doppler.
    turned = _turned(f.g, _bounded(f.doppler - seen.doppler, 1 / half))
    extra_slope, extra_curve = (turned[1] - f.g[1]) * half, (turned[2] - f.g[2]) * third
    cross = fma(f.p[2], third, f.p[0]), fma(f.p[4], third, f.p[1]), fma(f.p[5], third, f.p[2])
    innovation = a - extra_curve - fma(f.g[2], third, f.g[0])
    f, first = _correct(f, cross, fma(cross[2], third, cross[0]), innovation, seen.variance)
    innovation = (b - extra_slope) * (1 / half) - f.g[1]
    f, second = _correct(f, (f.p[1], f.p[3], f.p[4]), f.p[3], innovation, seen.variance / third)
    innovation = (0.5 * c - extra_curve) * (1 / third) - f.g[2]
    f, last = _correct(f, (f.p[2], f.p[4], f.p[5]), f.p[5], innovation, 1.25 * seen.variance / third**2)
    score = f.score - widen(log(narrow(minimum(first * second * last, 1e36))))
    # Moving the gain's rotation into the Doppler is what lets a straight line follow a path for a whole frame.
    floor = _DEVIATIONS_SQUARED * f.p[0] + where_above(f.curving, 0.0, _FADED * strength, 0.0) + 1e-20
    shift = _bounded(load(_BANK[_FOLLOW], 0) * imag(f.g[1] * conj(f.g[0])) / (power(f.g[0]) + floor), _MOST_SHIFT)
    g0, g1, g2 = _turned(f.g, 0 - shift)
    g, curving = (g0, g1, where_above(f.curving, 0.0, g2, 0j)), where_above(f.curving, 0.0, _curving(strength), 0.0)
    _write(target, _Filters(f.doppler + shift, g, f.p, maximum(score - largest(score), -_HOPELESS), curving))


@inline
def _weights(f: _Filters) -> Vec:
    weight = widen(exp(narrow(f.score)))
    return weight * (1 / total(weight))


@shared
def envelope(state: FloatArray, duration: float) -> Envelope:
    """The bank's estimate for a block of `duration` centred on the state's instant."""
    f, half = _read(state), duration / 2
    weight, third = _weights(f), half * half / 3
    doppler = total(weight * f.doppler)
    g0, g1, g2 = _turned(f.g, _bounded(f.doppler - doppler, 1 / half))
    value, slope, curve = total(weight * g0), total(weight * g1), total(weight * g2)
    spread = f.p[0] + power(g0 - value) + (f.p[3] + 2 * f.p[2] + power(g1 - slope)) * third
    return Envelope(doppler, (value + curve * third, slope * half, curve * (2 * third)), total(weight * spread))


@routine
def is_outrun(state: FloatArray) -> bool:
    """Whether the fastest filters are the ones that fit."""
    f = _read(state)
    fast = where_above(f.curving, 0.0, load(_BANK[_RATE], 0), 0.0)
    return total(where_above(fast, _FAST - 1e-9, _weights(f), 0.0)) > _MOSTLY
