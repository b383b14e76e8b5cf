"""The channel estimate over a whole frame, from whatever is known of what was sent.

Each segment is weighed by the inverse of the misfit that the present estimate leaves there. Data that is still unknown,
a burst and a dip then all count for little, with no rule of their own. docs/estimator.md has the equations.
"""

import numpy as np

from dsp.arrays import FloatArray, IntArray
from dsp.estimate.model import FrameChannel
from dsp.estimate.sweep import sweep
from dsp.kernels.functions import Signal, planes, stretch_power

MOST_SWEEPS = 8
SETTLED = 0.1
"""Sweeps end with one that explains less than this share of the misfit. The next would explain about a tenth of
that."""
_CHANCE = 0.7
"""A segment's misfit is taken to be at least this share of the noise: less is chance, or overfitting."""
_EVEN_QUANTILE = 0.6
"""Of the segments' precisions, to which the higher ones are brought down while spectra are learnt."""
_NEW_COMPONENT = 20.0
"""What a new component must explain, in units of the noise. One of noise alone does about once in 300 trials."""


class Smoother:
    """Fits `fitted`, in place, to the `received` signal.

    With a `given` channel, `fitted` has one component of delay 0, and follows the given one: it is what the radios add.
    """

    def __init__(self, received: Signal, fitted: FrameChannel, given: FrameChannel | None = None) -> None:
        self.received, self.fitted, self.given = received, fitted, given
        self.residual = self._sent = received
        self.error = 0.0
        """The mean power of the estimate's error."""
        self._starts = fitted.grid.starts
        self._energy, self._misfit = np.empty((2, len(self._starts)))
        self._scale = np.ones(fitted.grid.knots) if given is None else _knot_power(given)
        self._is_cold = True

    @property
    def channel(self) -> FrameChannel:
        if self.given is None:
            return self.fitted
        knots = planes(self.given.envelopes * self.fitted.envelopes)
        return FrameChannel(self.given.grid, self.given.delays, self.given.dopplers, knots)

    @property
    def power(self) -> FloatArray:
        """The channel's, at each knot."""
        return _knot_power(self.fitted) * self._scale

    def compare(self, sent: Signal) -> None:
        """Take `sent` as what was sent, and set `residual`."""
        self._sent = sent if self.given is None else self.given.output(sent)
        self.residual = self.received.copy()
        stretch_power(self._sent, self._starts, self.fitted.grid.spacing, self._energy)
        if not self._is_cold:
            self.fitted.subtract(self._sent, self.residual)

    def refit(self, noise: float, band: float = 0.0) -> FloatArray:
        """Fit the channel to what was last compared. Returns the power of its change at each knot."""
        moved = np.zeros(self.fitted.grid.knots)
        for _ in range(MOST_SWEEPS):
            weights, evenness = self._weighting(noise)
            refit = sweep(self.fitted, self._sent, self.residual, weights, evenness, band=band)
            moved += refit.moved
            was_cold, self._is_cold = self._is_cold, False
            if not was_cold and refit.gained < SETTLED * self.fitted.grid.spacing * np.count_nonzero(weights):
                break
        self.error = float(refit.errors.sum() * self._scale.mean())
        return moved * self._scale

    def search(self, delays: IntArray, dopplers: FloatArray, noise: float) -> FloatArray | None:
        """Add those of these components that the residual shows. Returns their power at each knot, if there are any."""
        old, found = self.fitted, FrameChannel.silent(self.fitted.grid, delays, dopplers)
        refit = sweep(found, self._sent, self.residual, *self._weighting(noise), _NEW_COMPONENT)
        kept = refit.errors > 0
        if not kept.any():
            return None
        parts = (old.delays, delays), (old.dopplers, dopplers), (old.knots, found.knots)
        self.fitted = FrameChannel(old.grid, *(np.concatenate([before, new[kept]]) for before, new in parts))
        self.error += float(refit.errors.sum())
        return refit.moved

    def _weighting(self, noise: float) -> tuple[FloatArray, FloatArray]:
        stretch_power(self.residual, self._starts, self.fitted.grid.spacing, self._misfit)
        weights = (self._energy > 0) / np.maximum(self._misfit, _CHANCE * noise)
        precision = weights * self._energy
        rank = len(precision) - 1 - int((1 - _EVEN_QUANTILE) * np.count_nonzero(precision))
        limit = max(np.partition(precision, rank)[rank], 1e-30)
        return weights, limit / np.maximum(precision, limit)


def _knot_power(channel: FrameChannel) -> FloatArray:
    return np.einsum("cpi,cpi->i", channel.knots, channel.knots)[: channel.grid.knots]
