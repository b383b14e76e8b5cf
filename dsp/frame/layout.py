"""Where everything lies in a frame.

    guard | preamble | pilot | (prefix, header) × headers | (prefix, data block) × data_blocks | postamble | guard

Positions count symbol-rate samples from the frame's start. All but the data blocks is the same for every waveform, so
waveforms are compared on equal terms.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise, starmap

from dsp.coding.settings import Coding
from dsp.coding.sizes import Sizes, plan
from dsp.hashing import hashed_once
from dsp.waveforms import Waveform

FRAME_VERSION = 3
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

_HEADER_EFFICIENCY, _MOST_HEADERS = 1.5, 8
"""One header holds at a lower SNR than a code of this many information bits a symbol. Under that it is repeated, twice
as often for each halving, since the SNR that a code needs then falls by about 3 dB."""
_WINDOW_SYMBOLS = 1 << 18
"""Windows of half this gave up to 5% more errors than a whole frame, and these give up to 2%."""
_UNCUT_BLOCKS = 32
"""The usual frame is one window however long its blocks are."""


@hashed_once
@dataclass(frozen=True)
class Training:
    """The shape of a frame's start: all that the receiver needs in order to read the header."""

    pilot: int
    header: int
    cp: int
    oversample: int
    headers: int = 1

    @property
    def header_start(self) -> int:
        """Where the known samples end and the header's prefix begins."""
        return PILOT_START + self.pilot

    @property
    def pilot_middle(self) -> float:
        return PILOT_START + self.pilot / 2

    @property
    def length(self) -> int:
        return self.header_start + self.headers * (self.cp + self.header)

    @property
    def header_blocks(self) -> range:
        """Where each copy of the header begins, after its prefix."""
        return range(self.header_start + self.cp, self.length, self.cp + self.header)


@hashed_once
@dataclass(frozen=True)
class FrameFormat:
    """A frame of `data_blocks` blocks. With `oversample` above 1 it is sent in root-raised-cosine pulses.

    `pilot_fraction` of each block's symbols are pilots. The others carry seeded bits or, if `has_payload`, a user's
    data. With a code or a payload they are cut into codewords, each with a CRC.
    """

    waveform: Waveform = field(default_factory=Waveform)
    data_blocks: int = 32
    oversample: int = 1
    pilot_fraction: float = 0.0
    coding: Coding = field(default_factory=Coding)
    has_payload: bool = False

    def __post_init__(self) -> None:
        for name in ("data_blocks", "oversample"):
            if getattr(self, name) < 1:
                raise ValueError(f"{name} must be at least 1, not {getattr(self, name)}")
        if not 0 <= self.pilot_fraction <= MOST_PILOT_FRACTION:
            raise ValueError(f"pilot_fraction must be from 0 to {MOST_PILOT_FRACTION}, not {self.pilot_fraction}")
        if self.coding.is_coded or self.has_payload:
            plan(self.coding, self.bits)

    @cached_property
    def pilots(self) -> int:
        """In each block: the nearest whole number, but at least one if any are asked for and there is room."""
        length = self.waveform.block_length
        return min(max(round(self.pilot_fraction * length), int(self.pilot_fraction > 0)), length // 2)

    @property
    def version(self) -> int:
        """The on-air format: 3 with codewords, else 2 with pilots, else 1."""
        return 3 if self.codewords else 2 if self.pilots else 1

    def with_pilots(self, count: int) -> "FrameFormat":
        return self if count == self.pilots else replace(self, pilot_fraction=count / self.waveform.block_length)

    @cached_property
    def training(self) -> Training:
        cp = self.waveform.cp
        # The pilot must outlast the delay spread several times, and fix Dopplers well enough to reach across a block.
        pilot = max(576, 8 * cp, 2 * self.waveform.block_length)
        header = max(256, 1 << (2 * cp - 1).bit_length())
        headers, efficiency = 1, self.waveform.constellation.bits_per_symbol * self.coding.rate
        while self.coding.is_coded and headers * efficiency < _HEADER_EFFICIENCY and headers < _MOST_HEADERS:
            headers *= 2
        return Training(-(-pilot // 64) * 64, header, cp, self.oversample, headers)

    @property
    def block_span(self) -> int:
        """A data block with its prefix."""
        return self.waveform.cp + self.waveform.block_length

    @cached_property
    def windows(self) -> tuple[range, ...]:
        """The data blocks in runs of about one length, each worked on by itself to bound memory. Most frames are one.
        Nothing on the air shows them."""
        in_window = max(_WINDOW_SYMBOLS // self.block_span, 1)
        count = -(-self.data_blocks // in_window) if self.data_blocks > _UNCUT_BLOCKS else 1
        return tuple(starmap(range, pairwise(self.data_blocks * index // count for index in range(count + 1))))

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
    def data_symbols(self) -> int:
        """Those that are not pilots."""
        return self.data_blocks * (self.waveform.block_length - self.pilots)

    @property
    def bits(self) -> int:
        """On the data symbols, before any decoding."""
        return self.data_symbols * self.waveform.constellation.bits_per_symbol

    @cached_property
    def _sizes(self) -> Sizes | None:
        return plan(self.coding, self.bits) if self.coding.is_coded or self.has_payload else None

    @property
    def codewords(self) -> int:
        return self._sizes.codewords if self._sizes else 0

    @property
    def message_bits(self) -> int:
        """Of one codeword, without its CRC."""
        return self._sizes.message_bits if self._sizes else 0

    @property
    def information_bits(self) -> int:
        return self._sizes.information_bits if self._sizes else self.bits

    def noise_variance(self, ebn0_db: float) -> float:
        """N0 for symbols of unit power, where Eb is per information bit."""
        return self.waveform.noise_variance(ebn0_db) / (self._sizes.information_rate if self._sizes else 1.0)

    @property
    def data_fraction(self) -> float:
        """The share of the air time that data blocks take, with their prefixes."""
        return self.data_blocks * self.block_span / self.length
