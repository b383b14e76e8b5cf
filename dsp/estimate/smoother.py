"""The channel estimate over a whole frame, from whatever is known of what was sent. docs/estimator.md has the
equations."""

import numpy as np

from dsp.arrays import FloatArray, IntArray
from dsp.estimate.model import FrameChannel
from dsp.estimate.soft import SoftFrame
from dsp.estimate.sweep import MOST_SWEEPS, NOT_EXPECTED, sweep
from dsp.kernels.functions import Signal, duplicate

_NEW_COMPONENT, _MANY_KNOTS = 20.0, 1024
"""What a new component must explain, in units of the noise. One of noise alone seldom explains 15, unless it has more
knots than the second: then the bar rises in step with them."""
_MOMENTS = 8
"""Times in the frame at which a given channel's spectrum is looked at."""


def _colour(channel: FrameChannel) -> float:
    """The mean square of the channel's power spectrum over the square of its mean: 1 if flat, and 2 for Rayleigh's."""
    envelopes = channel.envelopes[:, :: channel.grid.knots // _MOMENTS + 1]
    response = np.zeros((1 << (2 * int(np.ptp(channel.delays))).bit_length(), envelopes.shape[1]), complex)
    np.add.at(response, channel.delays % len(response), envelopes)
    spectrum = abs(np.fft.fft(response, axis=0)) ** 2
    return float(np.mean(np.mean(spectrum**2, axis=0) / (spectrum.mean(axis=0) ** 2 + 1e-30)))


class Smoother:
    """Fits `fitted`, which starts silent, in place to the frame `soft`.

    With a `given` channel, `fitted` has one component of delay 0, and follows the given one: it is what the radios add.
    `error` is the mean power of the estimate's error, and `absorbed` the share of the noise that the fit has taken for
    signal.
    """

    def __init__(self, soft: SoftFrame, fitted: FrameChannel, given: FrameChannel | None = None) -> None:
        self.fitted, self.given, self.residual = fitted, given, duplicate(soft.received)
        self.error = self.absorbed = 0.0
        self._soft, self._is_cold = soft, True
        self._sent = self._through_given()
        self._given_power = None if given is None else given.power()[1]
        self._colour = 1.0 if given is None else _colour(given)

    @property
    def channel(self) -> FrameChannel:
        return self.fitted if self.given is None else self.given.times(self.fitted)

    def compare(self) -> None:
        """Set `residual` from the soft frame as it now is."""
        self._sent = self._through_given()
        self.fitted.residual(self._sent, self._soft.received, self.residual)
        self.absorbed = 0.0

    def _through_given(self) -> Signal:
        return self._soft.sent if self.given is None else self.given.output(self._soft.sent)

    def resume(self, error: float) -> None:
        """`fitted` is not silent, but an earlier fit with this error."""
        self.error, self._is_cold = error, False

    def restart(self) -> None:
        """`compare`, when so much has changed that one sweep will not do."""
        self.compare()
        self._is_cold = True

    def refit(self, noise: float, band: float = 0.0, lines: FloatArray = NOT_EXPECTED) -> FloatArray:
        """Fit the channel to what was last compared. Returns the power of its change at each knot."""
        sweeps, self._is_cold = (1 + self._is_cold, MOST_SWEEPS), False
        moved, errors, self.absorbed = sweep(
            self.fitted, self._sent, self.residual, noise, sweeps, band=band, colour=self._colour, lines=lines
        )
        self.error = sum(errors.tolist())
        if self._given_power is None:
            return moved
        self.error *= float(self._given_power.sum()) / self.fitted.grid.knots
        return moved * self._given_power

    def search(self, delays: IntArray, dopplers: FloatArray, noise: float) -> FloatArray | None:
        """Add those of these components that the residual shows. Returns their power at each knot, if there are any."""
        if not len(delays):
            return None
        old, found = self.fitted, FrameChannel.silent(self.fitted.grid, delays, dopplers)
        least = _NEW_COMPONENT * max(old.grid.knots / _MANY_KNOTS, 1.0)
        moved, errors, absorbed = sweep(found, self._sent, self.residual, noise, (1, 1), least)
        kept = errors > 0
        if not kept.any():
            return None
        delays, dopplers = np.concatenate([old.delays, delays[kept]]), np.concatenate([old.dopplers, dopplers[kept]])
        self.fitted = FrameChannel(old.grid, delays, dopplers, np.concatenate([old.knots, found.knots[kept]]))
        self.error, self.absorbed = self.error + float(errors.sum()), self.absorbed + absorbed
        return moved
