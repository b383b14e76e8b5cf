"""Where everything lies in a frame.

    guard | preamble | pilot | prefix, header | (prefix, data block) × data_blocks | postamble | guard

Positions count symbol-rate samples from the frame's start. All but the data blocks is the same for every waveform, so
waveforms are compared on equal terms.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

from dsp.waveforms import Waveform

FRAME_VERSION = 2
"""The newest on-air format. Recordings store theirs, and any change to what is sent needs a new one."""
MOST_PILOT_FRACTION = 0.5
"""Half of the longest block is as many pilots as the header can name."""

GUARD = 8
"""Silence at each end, which holds the tails of the pulses so that a frame is complete in itself."""
PREAMBLE = 256
PILOT_START = GUARD + PREAMBLE
POSTAMBLE = 128
FRAME_NUMBERS = 1 << 32
CONFIG_NUMBERS = 1 << 16


@dataclass(frozen=True)
class Training:
    """The shape of a frame's start: all that the receiver needs in order to read the header."""

    pilot: int
    header: int
    cp: int
    oversample: int

    @property
    def header_start(self) -> int:
        """Where the known samples end and the header's prefix begins."""
        return PILOT_START + self.pilot

    @property
    def length(self) -> int:
        return self.header_start + self.cp + self.header


@dataclass(frozen=True)
class FrameFormat:
    """A frame of `data_blocks` blocks. With `oversample` above 1 it is sent in root-raised-cosine pulses.

    `pilot_fraction` of each block's symbols are pilots. With none the frame is of format 1, and otherwise of format 2.
    """

    waveform: Waveform = field(default_factory=Waveform)
    data_blocks: int = 32
    oversample: int = 1
    pilot_fraction: float = 0.0

    def __post_init__(self) -> None:
        for name in ("data_blocks", "oversample"):
            if getattr(self, name) < 1:
                raise ValueError(f"{name} must be at least 1, not {getattr(self, name)}")
        if not 0 <= self.pilot_fraction <= MOST_PILOT_FRACTION:
            raise ValueError(f"pilot_fraction must be from 0 to {MOST_PILOT_FRACTION}, not {self.pilot_fraction}")

    @cached_property
    def pilots(self) -> int:
        """In each block: the nearest whole number, but at least one if any are asked for and there is room."""
        length = self.waveform.block_length
        return min(max(round(self.pilot_fraction * length), int(self.pilot_fraction > 0)), length // 2)

    @property
    def version(self) -> int:
        """The on-air format."""
        return 2 if self.pilots else 1

    def with_pilots(self, count: int) -> "FrameFormat":
        return self if count == self.pilots else replace(self, pilot_fraction=count / self.waveform.block_length)

    @cached_property
    def training(self) -> Training:
        cp = self.waveform.cp
        # The pilot must outlast the delay spread several times, and fix Dopplers well enough to reach across a block.
        pilot = max(576, 8 * cp, 2 * self.waveform.block_length)
        header = max(256, 1 << (2 * cp - 1).bit_length())
        return Training(-(-pilot // 64) * 64, header, cp, self.oversample)

    @property
    def block_span(self) -> int:
        """A data block with its prefix."""
        return self.waveform.cp + self.waveform.block_length

    @cached_property
    def postamble_start(self) -> int:
        return self.training.length + self.data_blocks * self.block_span

    @cached_property
    def length(self) -> int:
        """The whole frame at the symbol rate."""
        return self.postamble_start + POSTAMBLE + GUARD

    @property
    def samples(self) -> int:
        """The whole frame at the radio's rate."""
        return self.length * self.oversample

    @property
    def bits(self) -> int:
        """Of payload, which pilots are not."""
        symbols = self.data_blocks * (self.waveform.block_length - self.pilots)
        return symbols * self.waveform.constellation.bits_per_symbol

    @property
    def data_fraction(self) -> float:
        """The share of the air time that data blocks take, with their prefixes."""
        return self.data_blocks * self.block_span / self.length
