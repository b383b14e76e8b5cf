"""A frame as synchronisation hands it on."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import ComplexArray, IntArray
from dsp.frame.header import Header
from dsp.frame.layout import FrameFormat
from dsp.kernels.functions import Signal, join_planes


@dataclass(frozen=True, eq=False)
class SyncedFrame:
    """A whole frame at the symbol rate, with its carrier removed and at about unit power.

    `signal` has `lead` samples more at each end. The strongest path brings the frame's sample t to index `lead` + t,
    and the stages that follow count time in those indices.
    """

    header: Header
    format: FrameFormat
    lead: int
    signal: Signal

    def block_starts(self, origin: int = 0) -> IntArray:
        """Where each data block begins, after its prefix, on a path that is `origin` later than the strongest."""
        first = self.lead + self.format.training.length + self.format.waveform.cp + origin
        return np.arange(first, first + self.format.data_blocks * self.format.block_span, self.format.block_span)

    def blocks(self, starts: IntArray) -> ComplexArray:
        """The received blocks (B, K) that begin at `starts`."""
        return join_planes(self.signal, starts, self.format.waveform.block_length)
