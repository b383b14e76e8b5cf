"""The estimation stage: from a synchronised frame and soft symbols to each block's channel and noise."""

from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np

from dsp.arrays import FloatArray, IntArray
from dsp.detect.channel import Channel
from dsp.estimate.model import FrameChannel, Grid, prefix_origin
from dsp.estimate.noise import block_noise
from dsp.estimate.soft import SoftFrame
from dsp.frame.layout import PILOT_START, POSTAMBLE, FrameFormat
from dsp.frame.synced import SyncedFrame
from dsp.kernels.compile import fixed_kernel
from dsp.kernels.functions import Signal, stretch_power

_MOST_POWER = 1.5
"""Times a block's received power: chance does not take that so far below the channel's."""


def estimated_span(format: FrameFormat, lead: int) -> tuple[int, int]:
    """The times that a frame's channel is estimated over. The preamble, a chirp, cannot tell delay from Doppler."""
    return lead + PILOT_START, lead + format.postamble_start + POSTAMBLE


@lru_cache(maxsize=64)
def _stretches(format: FrameFormat, lead: int, origin: int) -> IntArray:
    """The starts and the lengths of the blocks, of the pilot with the header, and of the postamble."""
    training, length = format.training, format.waveform.block_length
    starts = training.length + training.cp + origin + format.block_span * np.arange(format.data_blocks)
    known = training.length - training.cp - PILOT_START  # an early path brings unknown data to the header's end
    echoes = min(training.cp, POSTAMBLE // 2)  # of the last block
    starts = lead + np.array([*starts, PILOT_START, format.postamble_start + min(origin, 0) + echoes])
    return np.array([starts, [*[length] * format.data_blocks, known, POSTAMBLE - echoes]])


@fixed_kernel
def _block_means(at_knots: FloatArray, grid: Grid, starts: IntArray, length: int, out: FloatArray) -> None:
    for block in range(len(starts)):
        first = min((starts[block] - grid.start) // grid.spacing + 1, grid.segments)
        last, sums = min((starts[block] + length - 1 - grid.start) // grid.spacing + 1, grid.segments), 0.0
        for knot in range(first, last + 1):
            sums += at_knots[knot]
        out[block] = sums / (last + 1 - first)


@fixed_kernel
def _limit_power(signal: Signal, starts: IntArray, length: int, power: FloatArray) -> None:
    """A lost channel's estimate can grow without bound, but no channel brings much more than was received."""
    for block in range(len(starts)):
        power[block] = min(power[block], _MOST_POWER * stretch_power(signal, starts[block], length))


@fixed_kernel
def _outside_prefix(delays: IntArray, powers: FloatArray, origin: int, cp: int, length: int) -> tuple[float, float]:
    """The power that such paths add as interference, and their share of all the power. Each lets in part of a
    neighbouring block, and keeps out as much of its own."""
    spill, outside, whole = 0.0, 0.0, 1e-30
    for index in range(len(delays)):
        excess = min(max(origin - delays[index], delays[index] - origin - cp, 0), length)
        spill += 2 * powers[index] * excess / length
        outside, whole = outside + powers[index] * (excess > 0), whole + powers[index]
    return spill, outside / whole


class Estimator(ABC):
    """What is known of one frame's channel and noise, given the frame's `soft` symbols as they stand.

    By block: `power` is the channel's, and `noise` is all that it leaves unexplained. `floor` is the noise where
    nothing disturbs the frame, and `end_noise` is that in the postamble. Blocks begin at `starts`, which is where a
    path of the delay `origin` brings them. An estimator makes its first estimate when it is created.
    """

    def __init__(self, frame: SyncedFrame, soft: SoftFrame, noise: float) -> None:
        self.frame, self.soft = frame, soft
        self.floor = self.end_noise = noise
        self.noise = np.full(frame.format.data_blocks, noise)

    @property
    def error(self) -> float:
        """The mean power of the estimate's error, as far as the estimator tells it apart from noise."""
        return 0.0

    @property
    def shared(self) -> FrameChannel | None:
        """What the radios add to injected paths, if there are such."""
        return None

    @property
    @abstractmethod
    def noise_variance(self) -> FloatArray:
        """What a detector must allow for in each block."""

    @abstractmethod
    def compare(self) -> None:
        """Measure the noise that the present estimate leaves, once every block has been detected."""

    @abstractmethod
    def improve(self) -> None:
        """Estimate again, from what was last compared."""

    @abstractmethod
    def block_channel(self, blocks: IntArray) -> Channel:
        """The channel of the blocks with these numbers."""

    def _by_block(self, at_knots: FloatArray) -> FloatArray:
        means = np.empty(len(self.starts))
        _block_means(at_knots, self.channel.grid, self.starts, self.frame.format.waveform.block_length, means)
        return means

    def _take(self, channel: FrameChannel) -> None:
        """Make this the estimate, and place the prefix for it."""
        format, self.channel = self.frame.format, channel
        delays, (powers, at_knots), cp = channel.delays, channel.power(), format.waveform.cp
        self.origin: int = prefix_origin(delays, powers, cp)
        self._stretches = _stretches(format, self.frame.lead, self.origin)
        self.starts = self._stretches[0, :-2]
        self.power = self._by_block(at_knots)
        _limit_power(self.frame.signal, self.starts, format.waveform.block_length, self.power)
        self.spill, self.beyond_prefix = _outside_prefix(delays, powers, self.origin, cp, format.waveform.block_length)

    def _measure_noise(self, residual: Signal, absorbed: float) -> None:
        self.floor, noise = block_noise(residual, self._stretches, self.soft.divergence, absorbed)
        self.noise, self.end_noise = noise[:-2], float(noise[-1])
