"""Wiener interpolation of a channel across a stretch of time in which it was not measured."""

from collections.abc import Callable

import numpy as np

from dsp.arrays import ComplexArray, FloatArray

Taps = Callable[[FloatArray], ComplexArray]
"""A channel's (times, taps) at any times."""

_STEPS = np.arange(8) / 4
"""Where the channel is looked at on each side, in lengths of the gap."""
_ERROR = 5e-3
"""Of what was measured, as a share of its power: about what RX's estimates have at 10 dB SNR."""
_WORST_VARIANCE = 0.2
"""A gap whose middle would be known less well is too long for the channel's spread."""
_LOG_ODDS = 3.0
"""A real channel is continuous, so one process is taken to be 20 times as likely as two beforehand."""
_WIDTH = 4.0
"""The prior's flat Doppler spectrum, in rms spreads. That of Jakes fading is 2.8 wide, and estimates are rough."""


class Bridge:
    """From `start`, up to which `before` is known, to `end`, from which `after` is. The taps' Doppler spectrum has the
    mean `shift` and the rms `spread`, in cycles for each unit of time.

    It `is_better` than `after`'s own extension if that misses `before` by more than the bridge's expected error, and if
    the two are more likely one process than two, as they are not where paths were drawn again.
    """

    def __init__(self, before: Taps, after: Taps, start: float, end: float, shift: float, spread: float) -> None:
        self.start, self.end, self._shift, self._width = start, end, shift, _WIDTH * spread
        earlier, later = start - _STEPS * (end - start), end + _STEPS * (end - start)
        self._times, known = np.concatenate([earlier, later]), np.concatenate([before(earlier), after(later)])
        power = np.vdot(known, known).real / len(known)
        joined = self._correlation(self._times) + _ERROR * np.eye(len(known))
        apart = joined * np.kron(np.eye(2), np.ones((len(_STEPS), len(_STEPS))))
        self._weights = np.linalg.solve(joined, known)

        def unlikeliness(covariance: ComplexArray) -> float:
            misfit = np.vdot(known, np.linalg.solve(covariance, known)).real
            return float(misfit + power * np.linalg.slogdet(covariance).logabsdet)

        (middle,) = self._correlation(np.array([(start + end) / 2]))
        variance = 1 - (middle @ np.linalg.solve(joined, middle.conj())).real
        miss = np.sum(abs(after(earlier[:1]) - known[0]) ** 2)
        is_sure = variance * power < min(miss, _WORST_VARIANCE * power)
        self.is_better = bool(is_sure and unlikeliness(joined) < unlikeliness(apart) + _LOG_ODDS * power)

    def __call__(self, times: FloatArray) -> ComplexArray:
        return self._correlation(times) @ self._weights

    def _correlation(self, times: FloatArray) -> ComplexArray:
        lags = times[:, None] - self._times
        return np.asarray(np.sinc(self._width * lags) * np.exp(2j * np.pi * self._shift * lags), complex)
