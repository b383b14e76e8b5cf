"""A scenario's link without its processes: TX and the emulator into memory, and the receiver over that."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dsp.channel.emulator import ChannelEmulator
from dsp.frame.build import build_frame
from dsp.metrics.intervals import ErrorTally
from dsp.receive.receiver import Receiver
from dsp.receive.results import ReceivedFrame
from dsp.receive.scoring import score
from testbed.scenario import Scenario

CHUNK = 1 << 16


@dataclass(frozen=True)
class Heard:
    received: int
    tally: ErrorTally
    cpu_s: float
    flagged: int
    """Frames in which RX judged that it had lost the channel, or that MP had not converged."""


def on_air(scenario: Scenario, frames: int) -> Iterator[np.ndarray]:
    """What RX would hear, a frame at a time."""
    format, model = scenario.frame_format(), scenario.channel_model()
    emulator = ChannelEmulator(scenario.seed, scenario.waveform.sample_rate_hz, format.oversample)
    for number in range(frames):
        emulator.set(model.paths(scenario.seed, number, format.length), scenario.noise_variance(), scenario.impairments)
        yield emulator.push(build_frame(format, scenario.seed, number).samples)
    yield emulator.flush()


def recording(scenario: Scenario, frames: int) -> np.ndarray:
    return np.concatenate(list(on_air(scenario, frames)))


def receive(scenario: Scenario, samples: np.ndarray) -> Heard:
    """Acquire, estimate, detect and score."""
    format, model, tally, received = scenario.frame_format(), scenario.channel_model(), ErrorTally(), 0
    flagged, start_s = 0, time.process_time()
    with Receiver(
        format,
        scenario.receiver_settings(),
        true_paths=lambda number, _: model.paths(scenario.seed, number, format.length),
    ) as receiver:
        for at in range(0, len(samples) + CHUNK, CHUNK):
            for frame in receiver.push(samples[at : at + CHUNK]) if at < len(samples) else receiver.flush():
                if isinstance(frame, ReceivedFrame):
                    result = score(frame, scenario.seed)
                    tally.add(result.bits, result.bit_errors)
                    received += 1
                    flagged += bool(frame.lost_blocks or frame.unconverged_blocks)
    return Heard(received, tally, time.process_time() - start_s, flagged)
