"""A link with no processes, for tests of the receiver."""

from dataclasses import dataclass, field

import numpy as np

from dsp import DetectorSettings, Paths
from dsp.channel.emulator import ChannelEmulator
from dsp.channel.impairments import Impairments
from dsp.channel.model import ChannelModel
from dsp.frame.build import build_frame
from dsp.frame.layout import FrameFormat
from dsp.receive.receiver import Receiver
from dsp.receive.results import ReceivedFrame
from dsp.receive.scoring import score
from dsp.settings import ReceiverSettings

THREE_PATHS = Paths(np.array([0.75, 0.55j, -0.37]), np.array([0.0, 4, 19]), np.array([9e-4, -6e-4, 2e-4]))


@dataclass
class Link:
    format: FrameFormat = field(default_factory=FrameFormat)
    channel: Paths | ChannelModel = THREE_PATHS
    ebn0_db: float = 16
    impairments: Impairments = field(default_factory=Impairments)

    def paths(self, number, config=0):
        if isinstance(self.channel, Paths):
            return self.channel.advanced(number * self.format.length)
        return self.channel.paths(1, number, self.format.length)

    def samples(self, frames, leak=0):
        emulator, parts = ChannelEmulator(1, 1e6, self.format.oversample), []
        for number in range(frames):
            emulator.set(self.paths(number), self.format.noise_variance(self.ebn0_db), self.impairments)
            parts.append(emulator.push(build_frame(self.format, 1, number).samples + leak))
        return np.concatenate([*parts, emulator.flush()])

    def receive(self, samples, detector="ep", injected=False, chunk=1 << 20, workers=1, **tuning):
        settings = ReceiverSettings(DetectorSettings(detector, **tuning), injected)
        with Receiver(self.format, settings, workers=workers, true_paths=self.paths if injected else None) as receiver:
            found = [frame for at in range(0, len(samples), chunk) for frame in receiver.push(samples[at : at + chunk])]
            return found + receiver.flush()


def received(frames):
    return [frame for frame in frames if isinstance(frame, ReceivedFrame)]


def numbers(frames):
    return [frame.number for frame in received(frames)]


def flagged(frames):
    return [frame.number for frame in received(frames) if frame.lost_blocks or frame.unconverged_blocks]


def ber(frames, seed=1):
    scores = [score(frame, seed) for frame in received(frames)]
    return sum(each.bit_errors for each in scores) / sum(each.bits for each in scores)
