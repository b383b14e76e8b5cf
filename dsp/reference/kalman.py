"""The bank of Kalman filters that predicts one path's gain, (g0 + g1·t + g2·t²) · e^(j·doppler·t).

Time is in units of about a block, and Doppler in radians a unit. A bank is a list of filters.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from dsp.arrays import ComplexArray, FloatArray
from dsp.estimate.envelope import Envelope

_FORGETTING = 0.9
"""A score remembers about ten blocks."""
_HOPELESS = 30.0
"""A score is held within this of the best, so that its filter can come back."""
_UNKNOWN = 30.0
"""The variance of g0 at the start, over the path's power: so wide that the first measurement decides."""
_LONGEST_SHIFT = 0.5
"""Of the Doppler in one update, within which a parabola follows the tone."""
_UNSURE, _FADED = 4.0, 0.3
"""The Doppler is not moved by a gain that is small beside this many times its variance, or, for a gain that curves,
this share of the path's power: its phase then means little."""


@dataclass(frozen=True, eq=False)
class Filter:
    """The state g (3,), its `covariance` P (3, 3), and the log-likelihood of recent measurements.

    g0 takes a random walk of the variance walk·|g0|² a unit, and g2 one of curving·rate, where `curving` is rate⁴/4
    times the path's power. The share `follow` of the gain's rotation is moved into the Doppler at each update.
    """

    walk: float
    rate: float
    follow: float
    curving: float
    doppler: float
    gain: ComplexArray
    covariance: FloatArray
    score: float = 0.0


def start(models: FloatArray, own_doppler: float, shared_doppler: float, power: float, may_curve: bool) -> list[Filter]:
    """A filter for each row of `models` (F, 5): whether it starts from the shared Doppler, the variance of g1 over the
    path's `power`, walk, rate and follow."""
    bank = []
    for shared, slope, walk, rate, follow in models:
        curving, doppler = may_curve * power * rate**4 / 4, shared_doppler if shared else own_doppler
        covariance = np.diag([_UNKNOWN * power, slope * power, curving])
        bank.append(Filter(walk, rate, follow, curving, doppler, np.zeros(3, complex), covariance))
    return bank


def advance(f: Filter, dt: float) -> Filter:
    """g ← e^(j·doppler·dt) F g and P ← F P F^T + Q, where F moves the parabola's origin and Q integrates the walks."""
    transition = np.array([[1, dt, dt**2], [0, 1, 2 * dt], [0, 0, 1]])
    integrals = [[dt**5 / 5, dt**4 / 2, dt**3 / 3], [dt**4 / 2, 4 * dt**3 / 3, dt**2], [dt**3 / 3, dt**2, dt]]
    drive = f.curving * f.rate * np.array(integrals) + np.diag([f.walk * abs(f.gain[0]) ** 2 * dt, 0, 0])
    gain, covariance = np.exp(1j * f.doppler * dt) * transition @ f.gain, transition @ f.covariance @ transition.T
    return replace(f, gain=gain, covariance=covariance + drive, score=_FORGETTING * f.score)


def _turned(gain: ComplexArray, rate: float, limit: float) -> ComplexArray:
    """The parabola (3,) times e^(j·rate·t), to second order, with the rate held within ±limit."""
    turn = 1j * np.clip(rate, -limit, limit)
    return np.convolve(gain, [1, turn, turn**2 / 2])[:3]


def _legendre(duration: float) -> FloatArray:
    """M (3, 3), from g to its Legendre coefficients over a block."""
    half = duration / 2
    return np.array([[1, 0, half**2 / 3], [0, half, 0], [0, 0, 2 * half**2 / 3]])


def _corrected(f: Filter, seen: Envelope, duration: float, power: float) -> Filter:
    measure, noise = _legendre(duration), seen.variance * np.diag([1.0, 3, 5])
    innovation = np.array(seen.shape) - measure @ _turned(f.gain, f.doppler - seen.doppler, 2 / duration)
    spread = measure @ f.covariance @ measure.T + noise
    kalman_gain = np.linalg.solve(spread, measure @ f.covariance).T
    gain, covariance = f.gain + kalman_gain @ innovation, f.covariance - kalman_gain @ measure @ f.covariance
    misfit = np.vdot(innovation, np.linalg.solve(spread, innovation)).real + np.log(np.linalg.det(spread))
    curves = f.curving > 0
    floor = _UNSURE * covariance[0, 0] + _FADED * power * curves
    rotation = (gain[1] * gain[0].conjugate()).imag / (abs(gain[0]) ** 2 + floor)
    shift = np.clip(f.follow * rotation, -_LONGEST_SHIFT, _LONGEST_SHIFT)
    gain, curving = _turned(gain, -shift, np.inf) * [1, 1, curves], curves * power * f.rate**4 / 4
    return Filter(f.walk, f.rate, f.follow, curving, f.doppler + shift, gain, covariance, f.score - misfit)


def update(bank: list[Filter], seen: Envelope, duration: float, power: float) -> list[Filter]:
    """Take in a block's measurement z = M g + noise of the covariance R = seen.variance · diag(1, 3, 5):

        S = M P M^T + R,    K = P M^T S⁻¹,    g ← g + K e,    P ← P − K M P,    score ← score − e^H S⁻¹ e − ln det S.

    The innovation e is z less M g as it would look at the measurement's Doppler.
    """
    bank = [_corrected(f, seen, duration, power) for f in bank]
    best = max(f.score for f in bank)
    return [replace(f, score=max(f.score - best, -_HOPELESS)) for f in bank]


def envelope(bank: list[Filter], duration: float) -> Envelope:
    """The filters' mean over a block, weighted by e^score. Its variance is the block's mean of their P and of their
    scatter, to second order in t."""
    weights, mean_square = softmax([f.score for f in bank]), duration**2 / 12
    doppler = weights @ [f.doppler for f in bank]
    gains = np.array([_turned(f.gain, f.doppler - doppler, 2 / duration) for f in bank])
    p, scatter = np.tensordot(weights, [f.covariance for f in bank], 1), weights @ abs(gains - weights @ gains) ** 2
    variance = p[0, 0] + scatter[0] + (p[1, 1] + 2 * p[0, 2] + scatter[1]) * mean_square
    return Envelope(doppler, tuple(_legendre(duration) @ (weights @ gains)), variance)
