"""The estimation stage: from a synchronised frame and soft symbols to each block's channel and noise."""

import numpy as np

from dsp.arrays import FloatArray, IntArray
from dsp.detect.channel import Channel
from dsp.estimate.components import candidates, first_components
from dsp.estimate.model import FrameChannel, prefix_origin
from dsp.estimate.noise import block_noise
from dsp.estimate.smoother import Smoother
from dsp.estimate.soft import SoftFrame
from dsp.estimate.tracker.track import Track
from dsp.frame.layout import PILOT_START, POSTAMBLE
from dsp.frame.synced import SyncedFrame
from dsp.kernels.functions import stretch_power


def estimated_span(frame_lead: int, postamble_start: int) -> tuple[int, int]:
    """The times that a frame's channel is estimated over. The preamble, a chirp, cannot tell delay from Doppler."""
    return frame_lead + PILOT_START, frame_lead + postamble_start + POSTAMBLE


class Estimator:
    """What is known of one frame's channel and noise.

    By block: `power` is the channel's, and `noise` is all that it leaves unexplained. `floor` is the noise where
    nothing disturbs the frame, and `end_noise` is that in the postamble.
    """

    def __init__(self, frame: SyncedFrame, track: Track, given: FrameChannel | None) -> None:
        self.frame, format = frame, frame.format
        if given is None:
            fitted = first_components(track, *estimated_span(frame.lead, format.postamble_start))
        else:
            fitted = FrameChannel.silent(given.grid, np.zeros(1, np.int64), np.zeros(1))
        self.smoother = Smoother(frame.signal, fitted, given)
        self.floor = self.end_noise = float(track.status["noise"][0])
        self.noise, self.power = np.full(format.data_blocks, self.floor), np.ones(format.data_blocks)
        self.channel, self.origin, self.spill, self.beyond_prefix = fitted, 0, 0.0, 0.0
        self.starts = frame.block_starts()
        grid, training = fitted.grid, format.training
        first = (self.starts - grid.start) // grid.spacing
        self._knots = first + 1, np.minimum(first + 2 + format.waveform.block_length // grid.spacing, grid.knots)
        known = training.length - training.cp - PILOT_START  # an early path brings unknown data to the header's end
        self._lengths = np.array([*[format.waveform.block_length] * format.data_blocks, known, POSTAMBLE])

    @property
    def error(self) -> float:
        """The mean power of the estimate's error."""
        return self.smoother.error

    @property
    def noise_variance(self) -> FloatArray:
        """What a detector must allow for in each block."""
        return self.noise + (self.error + self.spill)

    def start(self, sent: SoftFrame) -> None:
        """Make the first estimate."""
        self.smoother.compare(sent.signal)
        self.smoother.refit(self.floor)
        self._adopt()

    def compare(self, sent: SoftFrame) -> None:
        """Measure the noise that the present estimate leaves."""
        self.smoother.compare(sent.signal)
        self._measure_noise(sent)

    def refit(self, sent: SoftFrame, search: bool, everywhere: bool) -> FloatArray:
        """Fit the channel to what was last compared, and with `search` look for more paths: beside the known ones, or
        `everywhere` in the prefix too. Returns the power of the channel's change in each block."""
        moved, cp, reach = self.smoother.refit(self.floor), self.frame.format.waveform.cp, self.frame.lead // 2
        if search and self.smoother.given is None:
            margin = cp // 8 + 2
            delays = range(self.origin - margin, self.origin + cp + margin + 1) if everywhere else range(0)
            found = self.smoother.search(*candidates(self.smoother.fitted, delays, reach), self.floor)
            moved += 0 if found is None else found
        self._adopt()
        self._measure_noise(sent)
        return self._by_block(moved)

    def block_channel(self, blocks: IntArray) -> Channel:
        length = self.frame.format.waveform.block_length
        return self.channel.blocks(self.starts[blocks], self.origin, length, self.noise_variance[blocks])

    def _by_block(self, at_knots: FloatArray) -> FloatArray:
        (first, end), running = self._knots, at_knots.cumsum(dtype=float)
        return (running[end - 1] - running[first - 1]) / (end - first)

    def _adopt(self) -> None:
        """Place the prefix for the smoother's channel."""
        waveform = self.frame.format.waveform
        self.channel, self.power = self.smoother.channel, self._by_block(self.smoother.power)
        delays, powers = self.channel.delays, self.channel.powers()
        self.origin = prefix_origin(delays, powers, waveform.cp)
        self.starts = self.frame.block_starts(self.origin)
        outside = np.maximum(self.origin - delays, delays - self.origin - waveform.cp).clip(0, waveform.block_length)
        # A path outside the prefix lets in part of a neighbouring block, and keeps out as much of its own.
        self.spill = 2 * float(powers @ outside) / waveform.block_length
        self.beyond_prefix = float(powers @ (outside > 0) / (powers.sum() + 1e-30))

    def _measure_noise(self, sent: SoftFrame) -> None:
        frame, residual, lengths = self.frame, self.smoother.residual, self._lengths
        misfit, doubt = np.empty(len(lengths)), np.zeros(len(lengths))
        stretch_power(residual, self.starts, frame.format.waveform.block_length, misfit)
        stretch_power(residual, np.array([frame.lead + PILOT_START]), int(lengths[-2]), misfit[-2:])
        end = frame.lead + frame.format.postamble_start + min(self.origin, 0)
        stretch_power(residual, np.array([end]), POSTAMBLE, misfit[-1:])
        doubt[:-2] = sent.doubt * self.power
        doubt[-1] = doubt[-3] * min(frame.format.waveform.cp / POSTAMBLE, 1) / 2  # the last block's echoes
        self.floor, noise = block_noise(misfit, doubt, lengths)
        self.noise, self.end_noise = noise[:-2], float(noise[-1])
