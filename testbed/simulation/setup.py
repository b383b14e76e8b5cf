"""What a BER curve is simulated with."""

from dataclasses import dataclass, replace

import numpy as np

from dsp.channel.model import ChannelModel
from dsp.frame.layout import FrameFormat
from dsp.settings import DetectorSettings
from dsp.waveforms import Waveform
from testbed.errors import InputError
from testbed.scenario import Scenario
from testbed.simulation.pilots import PilotPlan

_BATCH_SAMPLES = 1 << 16
"""A job of this size takes tens of milliseconds, so Ctrl-C is heard at once and handing it out costs little."""
_USUAL_PATHS = 32
"""A channel with more than this has shorter batches."""


@dataclass(frozen=True)
class Setup:
    """All that one BER curve depends on. With a code, `coded_format` is the frame that holds the codewords."""

    waveform: Waveform
    channel: ChannelModel
    detector: DetectorSettings
    seed: int
    pilots: PilotPlan | None = None
    coded_format: FrameFormat | None = None

    @classmethod
    def of(cls, scenario: Scenario) -> "Setup":
        if scenario.channel.replay:
            raise InputError("simulate needs the true paths, and channel.replay has none: use `gocdm run`")
        if scenario.is_wideband:
            raise InputError(
                "simulate has paths with fixed delays, and those of channel.wideband drift: use `gocdm run`, or add "
                "--set channel.wideband=false for the narrowband model"
            )
        channel = replace(scenario.channel_model(), round_delays=True)
        format, detector = scenario.frame_format(), scenario.receiver_settings().detector
        coded_format = format if scenario.is_coded else None
        return cls(format.waveform, channel, detector, scenario.seed, PilotPlan.of(format), coded_format)

    @property
    def block_bits(self) -> int:
        """Of payload, which pilots are not."""
        symbols = self.waveform.block_length - (self.pilots.format.pilots if self.pilots else 0)
        return symbols * self.waveform.constellation.bits_per_symbol

    @property
    def batch_blocks(self) -> int:
        length, delays = self.waveform.block_length, self.channel.delays
        # Very long or very many delays would otherwise make a batch too large for memory.
        return max(1, _BATCH_SAMPLES // max(length, int(np.ptp(delays)), length * len(delays) // _USUAL_PATHS))

    @property
    def interference(self) -> float:
        """The mean power that a short prefix lets in from the block before, and as much again that it keeps out."""
        waveform, delays = self.waveform, self.channel.delays - self.channel.delays.min()
        return float(2 * self.channel.powers @ np.clip((delays - waveform.cp) / waveform.block_length, 0, 1))

    @property
    def earlier_blocks(self) -> int:
        """How many blocks before its own the longest echo reaches into."""
        waveform, delay = self.waveform, int(np.ptp(self.channel.delays))
        return -(-max(delay - waveform.cp, 0) // (waveform.cp + waveform.block_length))

    def whole_frames(self, blocks: int) -> int:
        """How many blocks are run when `blocks` are asked for: with a code, the next whole number of frames."""
        step = self.coded_format.data_blocks if self.coded_format else 1
        return -(-blocks // step) * step
