"""The estimation stage: from a synchronised frame and soft symbols to each block's channel and noise."""

from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.detect.channel import Channel
from dsp.detect.evidence import Evidence
from dsp.estimate.components import SPACING
from dsp.estimate.model import FrameChannel, Grid, prefix_origin, spline_powers
from dsp.estimate.noise import block_noise
from dsp.estimate.soft import SoftFrame, regenerate_blocks
from dsp.frame.layout import PILOT_START, POSTAMBLE, FrameFormat
from dsp.frame.synced import SyncedFrame, extent
from dsp.kernels.compile import brief_kernel, routine
from dsp.kernels.functions import Signal, cleared, stretch_power
from dsp.kernels.simd import LANES
from dsp.prior import Prior

_MOST_POWER = 1.5
"""Times a block's received power: chance does not take that so far below the channel's."""
_RUNAWAY = 4.0
"""An estimate with this many times a block's power, and the frame's, is mostly error."""


def estimated_span(format: FrameFormat, lead: int, window: range | None = None) -> tuple[int, int]:
    """The times that a frame's channel is estimated over. The preamble, a chirp, cannot tell delay from Doppler.

    A window's span ends a whole number of segments before the frame's, so that their knots fall together."""
    own = extent(format, lead, window)
    return lead + PILOT_START, own.end + POSTAMBLE - (
        own.blocks.stop - format.data_blocks
    ) * format.block_span % SPACING


@lru_cache(maxsize=64)
def _stretches(format: FrameFormat, lead: int, window: range | None, origin: int) -> IntArray:
    """The starts and the lengths of the blocks, then of the pilot with the header and of the postamble, if they are
    in the window."""
    training, length, own = format.training, format.waveform.block_length, extent(format, lead, window)
    found = [(start + training.cp + origin, length) for start in range(own.begin, own.end, format.block_span)]
    if own.has_start:  # an early path brings unknown data to the header's end
        found.append((lead + PILOT_START, training.length - training.cp - PILOT_START))
    if own.has_postamble:
        echoes = min(training.cp, POSTAMBLE // 2)  # of the last block
        found.append((own.end + min(origin, 0) + echoes, POSTAMBLE - echoes))
    return np.array(found).T.copy()


@routine
def _block_means(at_knots: FloatArray, grid: Grid, starts: IntArray, length: int, out: FloatArray) -> None:
    for block in range(len(starts)):
        first = min((starts[block] - grid.start) // grid.spacing + 1, grid.segments)
        last, sums = min((starts[block] + length - 1 - grid.start) // grid.spacing + 1, grid.segments), 0.0
        for knot in range(first, last + 1):
            sums += at_knots[knot]
        out[block] = sums / (last + 1 - first)


@routine
def _outside_prefix(delays: IntArray, powers: FloatArray, origin: int, cp: int, length: int) -> tuple[float, float]:
    """The power that such paths add as interference, and their share of all the power. Each lets in part of a
    neighbouring block, and keeps out as much of its own."""
    spill, outside, whole = 0.0, 0.0, 1e-30
    for index in range(len(delays)):
        excess = min(max(origin - delays[index], delays[index] - origin - cp, 0), length)
        spill += 2 * powers[index] * excess / length
        outside, whole = outside + powers[index] * (excess > 0), whole + powers[index]
    return spill, outside / whole


@brief_kernel
def _survey(
    signal: Signal,
    channel: tuple[Grid, IntArray, Signal],
    blocks: tuple[IntArray, int, int],
    change: FloatArray,
    out: FloatArray,
) -> tuple[int, float, float]:
    """Place the prefix for a channel. Returns its origin, and what `_outside_prefix` does.

    `blocks` are their places in the frame, their length and their prefix. `change` is a power at each knot. The rows of
    `out`, which start as zeros, get each block's power, its change, and the power that it cannot have. Two more serve
    as working space.
    """
    (grid, delays, knots), (starts, length, cp) = channel, blocks
    power, moved, excess, by_component, by_knot = out[0], out[1], out[2], out[3], out[4]
    spline_powers(knots, grid.segments, by_component, by_knot)
    origin = prefix_origin(delays, by_component, cp)
    placed = Grid(grid.start - origin, grid.spacing, grid.segments)
    _block_means(by_knot, placed, starts, length, power)
    _block_means(change, placed, starts, length, moved)
    for block in range(len(starts)):  # a lost channel's estimate can grow without bound
        heard = stretch_power(signal, starts[block] + origin, length)
        excess[block] = max(power[block] - _RUNAWAY * max(heard, 1.0), 0.0)
        power[block] = min(power[block], _MOST_POWER * heard)
    spill, beyond_prefix = _outside_prefix(delays, by_component, origin, cp, length)
    return origin, spill, beyond_prefix


class ChannelKnowledge(ABC):
    """What is known of the channel and the noise of a frame, or of a window.

    By block: `power` is the channel's, and `noise` is all that it leaves unexplained. `floor` is the noise where
    nothing disturbs the frame. Blocks begin at `starts`, where a path of the delay `origin` brings them.
    """

    def __init__(self, frame: SyncedFrame, block_starts: IntArray, noise: float) -> None:
        self.frame, self._block_starts, self.floor = frame, block_starts, noise
        self.noise: FloatArray = np.empty(len(block_starts))
        self.noise.fill(noise)

    @property
    def shared(self) -> FrameChannel | None:
        """What the radios add to injected paths, if there are such."""
        return None

    @property
    @abstractmethod
    def noise_variance(self) -> FloatArray:
        """What a detector must allow for in each block."""

    def block_channel(self, blocks: IntArray) -> Channel:
        """The channel of the blocks with these numbers."""
        length = self.frame.format.waveform.block_length
        return self.channel.blocks(self.starts[blocks], self.origin, length, self.noise_variance[blocks])

    def _place(self, origin: int) -> None:
        frame = self.frame
        self.origin, self._stretches = origin, _stretches(frame.format, frame.lead, frame.window, origin)
        self.starts = self._stretches[0, : len(self.noise)]

    def _take(self, channel: FrameChannel, change: FloatArray | None = None) -> FloatArray:
        """Make this the estimate. Returns by block the power of its `change`, which is given at each knot."""
        frame, waveform, grid, count = self.frame, self.frame.format.waveform, channel.grid, len(self.noise)
        out = cleared(np.empty((5, max(count, grid.knots, len(channel.delays)) + 2 * LANES), np.float32))
        origin, self.spill, self.beyond_prefix = _survey(
            frame.signal,
            (grid, channel.delays, channel.knots),
            (self._block_starts, waveform.block_length, waveform.cp),
            out[1] if change is None else change,
            out,
        )
        self._place(origin)
        self.channel, self.power, self._excess = channel, out[0, :count], out[2, :count]
        return out[1, :count]


class Estimator(ChannelKnowledge):
    """Learns a frame's channel, given its `soft` symbols as they stand. `end_noise` is the noise in the postamble. All
    noise is measured on `residual`. An estimator makes its first estimate when it is created."""

    def __init__(self, frame: SyncedFrame, soft: SoftFrame, noise: float) -> None:
        super().__init__(frame, soft.starts, noise)
        self.soft, self.end_noise = soft, noise

    @property
    def error(self) -> float:
        """The mean power of the estimate's error, as far as the estimator tells it apart from noise."""
        return 0.0

    @abstractmethod
    def compare(self) -> None:
        """Measure the noise that the present estimate leaves, once every block has been detected."""

    @abstractmethod
    def improve(self) -> None:
        """Estimate again, from what was last compared."""

    def learn(self, blocks: IntArray, received: ComplexArray, channel: Channel, prior: Prior, found: Evidence) -> None:
        """Update the soft symbols of the blocks with these numbers, from what a detector was given and found."""
        regenerate_blocks(self.soft, blocks, self.origin, received, channel, self.frame.format.waveform, prior, found)

    def _measure_noise(self, residual: Signal, absorbed: float) -> None:
        self.floor, noise = block_noise(residual, self._stretches, self.soft.divergence, absorbed)
        self.noise, self.residual = noise[: len(self.starts)], residual
        self.end_noise = float(noise[-1]) if self.frame.extent.has_postamble else self.floor
