"""A user's channel estimator, called with its contract checked."""

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.detect.channel import Channel
from dsp.estimate.components import FADING_SPACING
from dsp.estimate.estimator import Estimator, estimated_span
from dsp.estimate.model import FrameChannel, Grid
from dsp.estimate.pilot_fit import FAINTEST
from dsp.estimate.soft import SoftFrame
from dsp.frame.synced import SyncedFrame
from dsp.kernels.functions import Signal, planes
from dsp.plugins import checks
from dsp.plugins.errors import PluginError
from dsp.prior import Prior
from dsp.registry import ESTIMATORS
from dsp.settings import EstimatorSettings

_LARGEST_GAIN = 1e4
"""The frame has about unit power, so a gain this large is a fault, and its powers would overflow single precision."""
_FLOOR_MARGIN = 1.5
"""The noise floor is held under this many times what the frame's start showed, so that a poor estimate is judged as
one, and not as a noisy channel."""


def _joined(signal: Signal, length: int) -> ComplexArray:
    return signal[0, :length].astype(float) + 1j * signal[1, :length]


def _as_frame_channel(delays: IntArray, gains: ComplexArray, grid: Grid) -> FrameChannel:
    """Near enough to place the prefix and to list the paths. Detection uses the gains themselves."""
    dopplers = np.angle(np.vecdot(gains[:, :-1], gains[:, 1:])) / (2 * np.pi)
    times = np.arange(grid.start, grid.start + grid.segments * grid.spacing)
    envelopes = gains[:, times] * np.exp(-2j * np.pi * dopplers[:, None] * times)
    knots = envelopes.reshape(len(delays), grid.segments, -1).mean(axis=-1)
    return FrameChannel(grid, delays, dopplers, planes(np.pad(knots, ((0, 0), (1, 1)), "edge")))


class PluginEstimator(Estimator):
    """`noise` is what synchronisation found in the frame's start. The plug-in is not told it."""

    def __init__(self, frame: SyncedFrame, soft: SoftFrame, noise: float, settings: EstimatorSettings) -> None:
        super().__init__(frame, soft, noise)
        self._entry, self._options = ESTIMATORS[settings.kind], settings.options
        self._length, self._highest_floor = frame.format.length + 2 * frame.lead, _FLOOR_MARGIN * noise
        self._estimate()

    @property
    def noise_variance(self) -> FloatArray:
        return self._noise_variance

    def compare(self) -> None:
        sent, residual = _joined(self.soft.sent, self._length), _joined(self.soft.received, self._length)
        for delay, gain in zip(self._delays, self._gains, strict=True):
            residual -= gain * np.roll(sent, delay)
        self._measure_noise(planes(residual), absorbed=0.0)
        self.floor = min(self.floor, self._highest_floor)

    def improve(self) -> None:
        self._estimate()
        self.compare()

    def block_channel(self, blocks: IntArray) -> Channel:
        times = self.starts[blocks, None] + np.arange(self.frame.format.waveform.block_length)
        gains = self._gains[:, times].swapaxes(0, 1)
        return Channel.of_gains(self._delays - self.origin, gains, self._noise_variance[blocks])

    def _known(self) -> Prior:
        """What is known of each sample sent. A block's error is uncorrelated with its mean, so their powers sum to
        1."""
        waveform, mean = self.frame.format.waveform, _joined(self.soft.sent, self._length)
        times, variance = (
            self.soft.starts[:, None] + np.arange(-waveform.cp, waveform.block_length),
            np.zeros(len(mean)),
        )
        variance[times] = np.maximum(1 - np.mean(abs(mean[times[:, waveform.cp :]]) ** 2, axis=1, keepdims=True), 0)
        return Prior(mean, variance)

    def _estimate(self) -> None:
        frame, title, blocks = self.frame, str(self._entry), self.frame.format.data_blocks
        arguments = _joined(frame.signal, self._length), self._known(), self.soft.starts.copy(), frame.format.waveform
        result = self._entry.call("estimate", self._options, *arguments)
        delays, gains, noise = checks.parts(title, result, ("delays", "gains", "noise_variance"))
        self._delays = self._checked_delays(title, delays)
        count = len(self._delays)
        gains = checks.finite(title, "gains", checks.numbers(title, "gains", gains, (count, self._length), (count,)))
        gains = gains.reshape(count, -1).astype(complex)
        gains *= _LARGEST_GAIN / np.maximum(abs(gains), _LARGEST_GAIN)
        self._gains = np.broadcast_to(gains, (count, self._length))
        noise = checks.finite(title, "noise_variance", checks.numbers(title, "noise_variance", noise, (), (blocks,)))
        self._noise_variance = np.maximum(checks.variances(title, "noise_variance", noise), np.full(blocks, FAINTEST))
        grid = Grid.covering(*estimated_span(frame.format, frame.lead), FADING_SPACING)
        self._take(_as_frame_channel(self._delays, self._gains, grid))

    def _checked_delays(self, title: str, value: object) -> IntArray:
        count, reach = np.size(np.asarray(value, object)), self.frame.lead // 2
        delays = checks.finite(title, "delays", checks.numbers(title, "delays", value, (count,)))
        if not count:
            raise PluginError(f"{title} returned no delays: a channel needs at least one tap")
        if (delays != np.rint(delays.real)).any() or abs(delays).max() > reach:
            raise PluginError(f"{title} returned delays that are not whole samples from {-reach} to {reach}")
        return delays.real.astype(np.int64)
