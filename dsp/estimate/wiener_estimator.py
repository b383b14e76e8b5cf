"""The built-in estimator: Wiener smoothing over the whole frame, on a delay-Doppler spectrum that it learns."""

from typing import NamedTuple

import numpy as np

from dsp.arrays import FloatArray
from dsp.estimate.components import candidates, first_components
from dsp.estimate.estimator import Estimator, estimated_span
from dsp.estimate.known import known_signal
from dsp.estimate.leakage import remove_leakage
from dsp.estimate.model import FrameChannel
from dsp.estimate.search import suspect_delays
from dsp.estimate.smoother import Smoother
from dsp.estimate.soft import SoftFrame
from dsp.estimate.tracker.track import Track
from dsp.frame.synced import SyncedFrame

_MARGIN_SHARE, _LEAST_MARGIN = 8, 4
"""Paths are sought past each end of the prefix by an eighth of it, and this many samples more."""
_NO_PATH = 5e-4
"""As a share of the noise. What a window's estimate makes of a delay with no path is about a fifth of this."""


class Estimate(NamedTuple):
    """All that a `WienerEstimator` needs in order to go on, which is far less than it holds."""

    fitted: FrameChannel
    floor: float
    noise: FloatArray
    error: float


class WienerEstimator(Estimator):
    def __init__(
        self, frame: SyncedFrame, soft: SoftFrame, start: Track | Estimate, given: FrameChannel | None
    ) -> None:
        """Make the first estimate, from a track that says where paths have shown and how much noise. Or take up an
        earlier estimate."""
        if isinstance(start, Estimate):
            super().__init__(frame, soft, start.floor)
            self.smoother, self.noise = Smoother(soft, start.fitted, given), start.noise
            self.smoother.resume(start.error)
        else:
            super().__init__(frame, soft, float(start.status["noise"][0]))
            if given is None:
                fitted, lines = first_components(start, *estimated_span(frame.format, frame.lead, frame.window))
            else:
                fitted = FrameChannel.silent(given.grid, np.zeros(1, np.int64), np.zeros(1))
                lines = start.clusters["doppler"][:1] * (given.grid.spacing / (2 * np.pi * start.status["unit"][0]))
            self.smoother = Smoother(soft, fitted, given)
            self.smoother.refit(self.floor, lines=lines)
        self._take(self.smoother.channel)

    @property
    def estimate(self) -> Estimate:
        """Without the components that have come to nothing."""
        (grid, delays, dopplers, knots), powers = self.smoother.fitted, self.smoother.fitted.powers()
        kept = ~(powers < min(_NO_PATH * self.floor, powers.max()))
        fitted = FrameChannel(grid, delays[kept], dopplers[kept], knots[kept])
        return Estimate(fitted, self.floor, self.noise, self.error)

    @property
    def error(self) -> float:
        return self.smoother.error

    @property
    def shared(self) -> FrameChannel | None:
        return None if self.smoother.given is None else self.smoother.fitted

    @property
    def noise_variance(self) -> FloatArray:
        return self.noise + self._excess + (self.smoother.error + self.spill)

    def compare(self) -> None:
        self.smoother.compare()
        self._measure_noise(self.smoother.residual, self.smoother.absorbed)

    def forget(self) -> None:
        """Go back to the pilots alone, and seek again the paths that they show."""
        frame, noise, floor = self.frame, self.noise, self.floor
        self.soft.sent[...], self.soft.received[...] = (
            known_signal(frame.header, frame.format, frame.lead, frame.window),
            frame.signal,
        )
        self.smoother.restart()
        self.refit()
        if self.search() is not None:
            self.refit()
        self.noise, self.floor = noise, floor  # what is forgotten has passed for noise

    def improve(self) -> None:
        self.refit()
        self.search()

    def refit(self) -> FloatArray:
        """Fit the channel, and TX's carrier, to what was last compared. Returns the power of their change by block."""
        moved, grid = self.smoother.refit(self.floor), self.channel.grid
        signals = self.soft.received, self.frame.signal
        tones = remove_leakage(self.smoother.residual, grid.start, grid.segments * grid.spacing, signals)
        return self._changed(moved) + tones

    def search(self) -> FloatArray | None:
        """Look for more paths, in and near the prefix. Returns their power in each block, if there are any."""
        smoother, grid = self.smoother, self.channel.grid
        cp, reach = self.frame.format.waveform.cp, self.frame.lead // 2
        if smoother.given is not None:
            return None
        margin = cp // _MARGIN_SHARE + _LEAST_MARGIN
        delays = range(max(self.origin - margin, -reach), min(self.origin + cp + margin, reach) + 1)
        end = grid.start + grid.segments * grid.spacing
        suspects = suspect_delays(smoother.residual, self.soft.sent, grid.start, end, delays)
        found = smoother.search(
            *candidates(self.channel, suspects, reach, self.frame.format.oversample > 1), self.floor
        )
        return None if found is None else self._changed(found)

    def _changed(self, at_knots: FloatArray) -> FloatArray:
        by_block = self._take(self.smoother.channel, at_knots)
        self._measure_noise(self.smoother.residual, self.smoother.absorbed)
        return by_block


estimate = WienerEstimator
