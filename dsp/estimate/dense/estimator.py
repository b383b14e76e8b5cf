"""One response and one drift for the whole frame, fitted in turns. docs/estimator.md has the equations.

Echoes may outlast the prefix. What they bring into a block from its neighbours is taken out, as far as those are known.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.detect.channel import Channel
from dsp.detect.evidence import Evidence
from dsp.detect.fixed import FixedChannel
from dsp.estimate.dense.colour import Colour
from dsp.estimate.dense.drift import Drift
from dsp.estimate.dense.response import Response, weights_of
from dsp.estimate.estimator import Estimator, estimated_span
from dsp.estimate.lines import MOST_PATHS
from dsp.estimate.model import FrameChannel, Grid
from dsp.estimate.noise import MOST_ABSORBED
from dsp.estimate.pilot_fit import FAINTEST
from dsp.estimate.soft import SoftFrame
from dsp.estimate.training import reach
from dsp.fourier import fft
from dsp.frame.layout import PILOT_START, Training
from dsp.frame.synced import SyncedFrame
from dsp.kernels.functions import Signal, planes
from dsp.paths import Paths
from dsp.prior import Prior

_PILOTS_A_TAP = 4
"""Echoes are followed for as long as this share of the pilot."""
FIRST_FITS = 3
"""To the frame's start. The first finds the strong paths, and the next the tail that their sidelobes hid."""
_SURE = 0.25
"""With a greater ᾱ, soft symbols grow and shrink with the level that they were found at, and cannot measure it."""
_NEGLIGIBLE = 0.01
"""A detector is spared the taps that have less than this share of a measurement's variance."""
_REPORTED_GRID = Grid(0, 64, 30)
"""Any will do for taps that do not change."""


def sought_delays(training: Training) -> range:
    """From the strongest path."""
    return range(-reach(training), max(3 * reach(training), training.pilot // _PILOTS_A_TAP))


def joined(planar: Signal, length: int) -> ComplexArray:
    return planar[0, :length] + 1j * planar[1, :length]


class DenseEstimator(Estimator):
    """`frame` is kept as the detector should see it: with no drift, and no echoes of one block in another."""

    def __init__(self, frame: SyncedFrame, soft: SoftFrame, heard: ComplexArray, between: ComplexArray | None) -> None:
        """`heard` is the frame's signal, and `between` the same half a symbol later, if it was sent in pulses."""
        super().__init__(frame, soft, 1.0)
        format, lead = frame.format, frame.lead
        self._length = length = format.length + 2 * lead
        self._span = slice(*estimated_span(format, lead))
        self._known = slice(lead + PILOT_START, lead + format.training.length)
        self._response = Response(sought_delays(format.training), length)
        self._heard, self._drift = heard, Drift(heard, between, self._span)
        self._correction = np.zeros(length, np.complex64)  # ȳ − y
        self._subtract()
        self._colour = Colour()  # until the response is known, the signal's own colour would pass for the noise's
        for _ in range(FIRST_FITS):
            self._fit_response(self._known)
        for span in (self._known, self._span):
            self._fit_drift()
            self._fit_response(span)
        self._present()
        misfit = float(np.mean(abs(self._residual[self._known]) ** 2))
        self.floor = self.end_noise = max(misfit / (1 - self._absorbed(self._known)), FAINTEST)
        self.noise.fill(self.floor)

    @property
    def error(self) -> float:
        return self._response.error

    @property
    def noise_variance(self) -> FloatArray:
        return self.noise + (self.error + self.spill)

    def learn(self, blocks: IntArray, received: ComplexArray, channel: Channel, prior: Prior, found: Evidence) -> None:
        """Given no samples and a channel of 1, the usual step leaves x̄ − x̂ / (1 − ᾱ) in place of ȳ."""
        direct = FixedChannel(np.eye(1, channel.length, dtype=np.complex64)[0], channel.noise_variance)
        super().learn(blocks, np.zeros_like(received), direct, prior, found)
        times, divergence = self._times[blocks], self.soft.divergence[blocks, None]
        doubt = self._through_channel(self.soft.received[0, times] + 1j * self.soft.received[1, times])
        self._correction[times] = received * (divergence / (1 - divergence)) + doubt

    def compare(self) -> None:
        self._subtract()
        self._measure()

    def improve(self) -> None:
        self._subtract()
        self._fit_drift()
        self._fit_response(self._span)
        self._present()
        self._measure()

    def block_channel(self, blocks: IntArray) -> Channel:
        return FixedChannel(self._impulse, self.noise_variance[blocks], self._colour.at(len(self._impulse)))

    def every_tap(self, carrier: float, scale: float, first_delay: float) -> Paths:
        """All of the response, in the terms in which its strongest taps are reported: with the `carrier` and the
        `scale` of the samples put back, and with delays from `first_delay`."""
        delays, (doppler, phase) = self._response.delays, self._drift.carrier
        turns = np.exp(1j * (phase + 2 * np.pi * (doppler * (self.frame.lead + delays) + carrier * delays)))
        return Paths(scale * self._response.taps * turns, delays - first_delay, np.full(len(delays), doppler + carrier))

    def _subtract(self) -> None:
        self._sent = joined(self.soft.sent, self._length)
        self._expected = self._response.output(self._sent)
        self._residual = self._heard + self._correction - self._expected

    def _fit_response(self, span: slice) -> None:
        sent, residual = self._colour.whitened(self._sent, self._residual)
        self._response.refit(sent, residual, weights_of(residual, span))
        self._subtract()

    def _fit_drift(self) -> None:
        expected, residual = self._colour.whitened(self._expected, self._residual)
        is_sure = bool(self.soft.divergence.mean() < _SURE)
        self._drift.refit(expected, residual, weights_of(residual, self._span), level=is_sure)
        self._heard = self._drift.undone()
        self._residual = self._heard + self._correction - self._expected

    def _absorbed(self, span: slice) -> float:
        return min(self._response.freedom / (span.stop - span.start), MOST_ABSORBED)

    def _doubt(self) -> float:
        """The mean power of what x̄ lacks."""
        return max(1 - float(np.mean(abs(self._sent[self._times - self.origin]) ** 2)), 0.0)

    def _measure(self) -> None:
        self._measure_noise(planes(self._residual), self._absorbed(self._span))
        # The postamble is shorter than the echoes of the last block, which may be in doubt.
        self.end_noise = max(self.end_noise - self._doubt() * float(self.power[-1]), self.floor)

    def _through_channel(self, blocks: ComplexArray) -> ComplexArray:
        return np.fft.ifft(fft(blocks) * fft(self._impulse))

    def _present(self) -> None:
        """Set all that the other stages read from the response and the drift."""
        response, waveform = self._response, self.frame.format.waveform
        length, powers = waveform.block_length, response.powers
        origin, spill = _best_origin(response.delays, powers, waveform.cp, length, reach(self.frame.format.training))
        self._place(origin)
        self._times = self.starts[:, None] + np.arange(length)
        is_outside = (response.delays < origin) | (response.delays > origin + waveform.cp)
        self.beyond_prefix = float(powers[is_outside].sum() / (powers.sum() + 1e-30))
        self.power, self.spill = np.full(len(self.starts), powers.sum()), spill * self._doubt()
        self._impulse = np.zeros(length, np.complex64)
        kept = powers * response.freedom > _NEGLIGIBLE * response.error
        np.add.at(self._impulse, (response.delays[kept] - origin) % length, response.taps[kept])
        cleaned = self._heard.copy()
        cleaned[self._times] += self._through_channel(self._sent[self._times - origin]) - self._expected[self._times]
        self.frame = replace(self.frame, signal=planes(cleaned))
        self._colour, self.channel = Colour(self._residual[self._known]), self._strongest_taps()

    def _strongest_taps(self) -> FrameChannel:
        kept = np.sort(np.argsort(-self._response.powers)[:MOST_PATHS])
        doppler, phase = self._drift.carrier
        knots = np.repeat(self._response.taps[kept, None] * np.exp(1j * phase), _REPORTED_GRID.knots, axis=1)
        return FrameChannel(_REPORTED_GRID, self._response.delays[kept], np.full(len(kept), doppler), planes(knots))


def _best_origin(delays: IntArray, powers: FloatArray, cp: int, length: int, farthest: int) -> tuple[int, float]:
    """The delay to line the prefix's start up with so that the least spills between blocks, and that power."""
    lags = np.arange(delays[0] - farthest, delays[-1] + farthest + 1)
    shares = 2 * np.clip(np.maximum(-lags, lags - cp), 0, length) / length
    spills = sliding_window_view(shares, len(delays))[::-1] @ powers.astype(float)
    return int(spills.argmin()) - farthest, float(spills.min())


estimate = DenseEstimator
