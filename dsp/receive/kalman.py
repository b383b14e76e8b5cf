"""Prediction of one path's complex gain, by a bank of 16 Kalman filters, one in each lane.

Nobody tells the receiver whether a tap is one clean path or many that beat, so each filter assumes something different:
a fixed Doppler, a jittering phase, or a gain that curves at some rate. The prediction is their mean, weighted by how
well each has predicted so far. A clean path then costs no more than its parameters, and a fading one is still followed.

A filter's state is a Doppler shift and, relative to that shift, the gain g with its derivatives g′ and g″. Time is in
units of about a block, and Doppler in radians a unit.
"""

import math
from typing import NamedTuple

import numpy as np

from dsp.arrays import FloatArray
from dsp.kernels.compile import inline, routine
from dsp.kernels.functions import exp, log, squared, wide_phasor
from dsp.kernels.simd import (
    LANES,
    Vec,
    conj,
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

STATE_SIZE = 15 * LANES
_FORGETTING = 0.9
_HOPELESS = 30.0
"""A filter's score is held within this of the best, so that it can come back when the channel changes its ways."""


def _bank() -> FloatArray:
    """Rows: whether the filter starts from the Doppler that all paths share, rather than the path's own; then, over the
    path's power, the prior variances of g′ and g″, and the noise that drives g and g‴; how fast Doppler is followed."""
    steady = [(shared, slope**2, 0, 1e-7, 0, 1) for shared, slope in ((1, 0.008), (1, 0.04), (1, 0.2), (0, 0.5))]
    jittery = [(0, 0.25, 0, walk**2, 0, 0.5) for walk in (0.02, 0.1)]
    rates = [(1, 0.03), (1, 0.07), (1, 0.15), (1, 0.3), (1, 0.6), (0, 0.05), (0, 0.12), (0, 0.25), (0, 0.5), (0, 1.0)]
    curved = [(shared, rate**2 + (0 if shared else 0.1), rate**4, 0, rate**5, 0.2) for shared, rate in rates]
    return np.array(steady + jittery + curved, float).T.copy()


_BANK = _bank()
_SHARED, _SLOPE_PRIOR, _CURVE_PRIOR, _WALK, _JERK, _FOLLOW = range(6)


class Envelope(NamedTuple):
    """A gain near some instant: (value + slope·t + curve·t²/2)·e^(j·doppler·t), and the variance of its error."""

    doppler: float
    value: complex
    slope: complex
    curve: complex
    variance: float


class _Filters(NamedTuple):
    doppler: Vec
    g: tuple[Vec, Vec, Vec]
    p: tuple[Vec, Vec, Vec, Vec, Vec, Vec]  # the covariance: 00, 01, 02, 11, 12, 22
    score: Vec
    power: Vec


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
    rows = (f.doppler, real(g0), imag(g0), real(g1), imag(g1), real(g2), imag(g2), *f.p, f.score, f.power)
    for row in range(15):
        store(state, row * LANES, rows[row])


@inline
def _correct(f: _Filters, h0: float, h1: float, h2: float, measured: Vec, noise: float) -> _Filters:
    """Take in a measurement of h0·g + h1·g′ + h2·g″."""
    (g0, g1, g2), (p00, p01, p02, p11, p12, p22) = f.g, f.p
    c0, c1, c2 = h0 * p00 + h1 * p01 + h2 * p02, h0 * p01 + h1 * p11 + h2 * p12, h0 * p02 + h1 * p12 + h2 * p22
    expected = maximum(h0 * c0 + h1 * c1 + h2 * c2, 0.0) + noise
    inverse = 1 / expected
    k0, k1, k2 = c0 * inverse, c1 * inverse, c2 * inverse
    surprise = measured - (h0 * g0 + h1 * g1 + h2 * g2)
    g = g0 + k0 * surprise, g1 + k1 * surprise, g2 + k2 * surprise
    p = p00 - k0 * c0, p01 - k0 * c1, p02 - k0 * c2, p11 - k1 * c1, p12 - k1 * c2, p22 - k2 * c2
    return _Filters(f.doppler, g, p, f.score - power(surprise) * inverse - widen(log(narrow(expected))), f.power)


@inline
def _bounded(value: Vec, limit: float) -> Vec:
    return minimum(maximum(value, -limit), limit)


@inline
def _recentre(f: _Filters) -> _Filters:
    """Move the gain's rotation into the Doppler, which is what lets a straight line follow a path for a whole frame."""
    g0, g1, g2 = f.g
    curved = load(_BANK[_JERK], 0)
    floor = 4 * f.p[0] + where_above(curved, 0.0, 0.3 * f.power, 0.0) + 1e-20
    shift = _bounded(load(_BANK[_FOLLOW], 0) * imag(g1 * conj(g0)) / (power(g0) + floor), 0.5)
    g2 = where_above(curved, 0.0, g2 - 2 * shift * times_j(g1) - shift * shift * g0, 0j)
    score = maximum(f.score - largest(f.score), -_HOPELESS)
    return _Filters(f.doppler + shift, (g0, g1 - shift * times_j(g0), g2), f.p, score, f.power)


@routine
def start(state: FloatArray, own: Envelope, shared: Envelope, noise: float, duration: float) -> None:
    """Begin from one stretch of `duration`, fitted at the path's own Doppler and at the shared one. Their `value` is
    the mean over the stretch, and `noise` is that mean's variance."""
    is_shared, zero = load(_BANK[_SHARED], 0), load(_BANK[_SHARED], 0) * 0.0
    slope_weight, curve_weight = duration**2 / 12, duration**4 / 720
    own_power = squared(own.value) + squared(own.slope) * slope_weight + squared(own.curve) * curve_weight
    shared_power = squared(shared.value) + squared(shared.slope) * slope_weight + squared(shared.curve) * curve_weight
    strength = own_power + noise
    slopes, curves = strength * load(_BANK[_SLOPE_PRIOR], 0), strength * load(_BANK[_CURVE_PRIOR], 0)
    f = _Filters(
        where_above(is_shared, 0.0, shared.doppler, own.doppler),
        (zero * 0j, zero * 0j, zero * 0j),
        (zero + 30 * strength, zero, zero, slopes, zero, curves),
        where_above(is_shared, 0.0, shared_power, own_power) * (1 / noise),  # what a fit misses counts against it
        zero + strength,
    )
    f = _correct(f, 1.0, 0.0, duration**2 / 24, where_above(is_shared, 0.0, shared.value, own.value), noise)
    f = _correct(f, 0.0, 1.0, 0.0, where_above(is_shared, 0.0, shared.slope, own.slope), noise / slope_weight)
    f = _correct(f, 0.0, 0.0, 1.0, where_above(is_shared, 0.0, shared.curve, own.curve), noise / curve_weight)
    _write(state, _recentre(f))


@routine
def advance(source: FloatArray, target: FloatArray, dt: float) -> None:
    """Predict `dt` ahead."""
    f = _read(source)
    (g0, g1, g2), (p00, p01, p02, p11, p12, p22) = f.g, f.p
    half, turn = dt * dt / 2, widen(wide_phasor(f.doppler * (dt / (2 * math.pi))))
    a00, a01, a02 = p00 + dt * p01 + half * p02, p01 + dt * p11 + half * p12, p02 + dt * p12 + half * p22
    a11, a12 = p11 + dt * p12, p12 + dt * p22
    jerk = f.power * load(_BANK[_JERK], 0) * dt
    p = (
        a00 + dt * a01 + half * a02 + jerk * (half * half / 5) + f.power * load(_BANK[_WALK], 0) * dt,
        a01 + dt * a02 + jerk * (half * dt / 4),
        a02 + jerk * (half / 3),
        a11 + dt * a12 + jerk * (half * 2 / 3),
        a12 + jerk * (dt / 2),
        p22 + jerk,
    )
    g = (g0 + dt * g1 + half * g2) * turn, (g1 + dt * g2) * turn, g2 * turn
    _write(target, _Filters(f.doppler, g, p, f.score * _FORGETTING, f.power))


@routine
def update(source: FloatArray, target: FloatArray, seen: Envelope, slope_variance: float, duration: float) -> None:
    """Take in the gain's mean (`seen.value`) and slope over a block of `duration`, measured at `seen.doppler`."""
    f = _read(source)
    offset = _bounded(f.doppler - seen.doppler, 2 / duration)
    slope = seen.slope - times_j(offset * seen.value)
    mean = seen.value + (offset * offset * seen.value - 2 * times_j(offset * slope)) * (duration**2 / 24)
    f = _correct(f, 1.0, 0.0, duration**2 / 24, mean, seen.variance)
    f = _correct(f, 0.0, 1.0, 0.0, slope, slope_variance)
    strength = f.power + 0.15 * (squared(seen.value) + seen.variance - f.power)
    _write(target, _recentre(_Filters(f.doppler, f.g, f.p, f.score, strength)))


@routine
def envelope(state: FloatArray, duration: float) -> Envelope:
    """The bank's estimate for a block of `duration` centred on the state's instant."""
    f = _read(state)
    weight = widen(exp(narrow(f.score)))
    weight *= 1 / total(weight)
    doppler = total(weight * f.doppler)
    offset = _bounded(f.doppler - doppler, 2 / duration)
    g0, g1, g2 = f.g
    slopes = g1 + times_j(offset * g0)
    value, slope = total(weight * g0), total(weight * slopes)
    curve = total(weight * (g2 + 2 * times_j(offset * g1) - offset * offset * g0))
    spread = f.p[0] + power(g0 - value) + (f.p[3] + power(slopes - slope)) * (duration**2 / 12)
    return Envelope(doppler, value, slope, curve, total(weight * spread))
