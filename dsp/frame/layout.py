"""Where everything lies in a frame.

    guard | preamble | pilot | prefix, header | (prefix, data block) × data_blocks | postamble | guard

Positions count symbol-rate samples from the frame's start. All but the data blocks is the same for every waveform, so
waveforms are compared on equal terms.
"""

from dataclasses import dataclass, field
from functools import cached_property

from dsp.waveforms import Waveform

FRAME_VERSION = 1
"""The on-air format. Recordings store it, and any change to what is sent needs a new one."""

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
    """A frame of `data_blocks` blocks. With `oversample` above 1 it is sent in root-raised-cosine pulses."""

    waveform: Waveform = field(default_factory=Waveform)
    data_blocks: int = 32
    oversample: int = 1

    def __post_init__(self) -> None:
        for name in ("data_blocks", "oversample"):
            if getattr(self, name) < 1:
                raise ValueError(f"{name} must be at least 1, not {getattr(self, name)}")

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
        return self.data_blocks * self.waveform.block_length * self.waveform.constellation.bits_per_symbol

    @property
    def data_fraction(self) -> float:
        """The share of the air time that data blocks take, with their prefixes."""
        return self.data_blocks * self.block_span / self.length
