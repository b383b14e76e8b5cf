"""A frame as synchronisation hands it on, or a window of one."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray, IntArray
from dsp.frame.header import Header
from dsp.frame.layout import GUARD, PILOT_START, POSTAMBLE, FrameFormat
from dsp.frame.pilots import Pilots, pilots
from dsp.kernels.functions import Signal, join_planes, zeros


class Extent(NamedTuple):
    """The part of a frame that a signal of `length` samples holds: these `blocks`, from the index `begin` of the first
    one's prefix to `end`, and perhaps the frame's start or its postamble. Its index 0 is the whole frame's `offset`."""

    blocks: range
    offset: int
    begin: int
    end: int
    length: int
    has_start: bool
    has_postamble: bool


@lru_cache(maxsize=64)
def extent(format: FrameFormat, lead: int, window: range | None = None) -> Extent:
    """A later window has as much room at its ends as a frame has, and before its first block, for early paths."""
    blocks = window or range(format.data_blocks)
    in_frame = lead + format.training.length + blocks.start * format.block_span
    begin = lead + PILOT_START + lead // 2 if blocks.start else in_frame
    end = begin + len(blocks) * format.block_span
    length = end + POSTAMBLE + GUARD + lead
    return Extent(blocks, in_frame - begin, begin, end, length, not blocks.start, blocks.stop == format.data_blocks)


@dataclass(frozen=True, eq=False)
class SyncedFrame:
    """A whole frame at the symbol rate, with its carrier removed and at about unit power, or one `window` of it.

    `signal` has `lead` samples more at each end. The strongest path brings the frame's sample t to index `lead` + t,
    less a window's offset, and the stages that follow count time in those indices.
    """

    header: Header
    format: FrameFormat
    lead: int
    signal: Signal
    window: range | None = None

    @property
    def extent(self) -> Extent:
        return extent(self.format, self.lead, self.window)

    @property
    def pilots(self) -> Pilots:
        return pilots(self.format).within(self.window) if self.window else pilots(self.format)

    def cut(self, window: range) -> "SyncedFrame":
        """One of the format's windows, as a copy unless it is the only one."""
        if len(window) == self.format.data_blocks:
            return self
        own = extent(self.format, self.lead, window)
        signal = zeros(2, own.length)
        signal[:, : own.length] = self.signal[:, own.offset : own.offset + own.length]
        return replace(self, signal=signal, window=window)

    def block_starts(self, origin: int = 0) -> IntArray:
        """Where each data block begins, after its prefix, on a path that is `origin` later than the strongest."""
        own, later = self.extent, self.format.waveform.cp + origin
        return np.arange(own.begin + later, own.end + later, self.format.block_span)

    def blocks(self, starts: IntArray) -> ComplexArray:
        """The received blocks (B, K) that begin at `starts`."""
        return join_planes(self.signal, starts, self.format.waveform.block_length)
