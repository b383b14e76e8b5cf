"""A wideband underwater channel that shares no code with the emulator, and the receiver's results through it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.signal import resample_poly

from dsp import DetectorSettings, Waveform
from dsp.arrays import ComplexArray, FloatArray
from dsp.frame.build import build_frame
from dsp.frame.layout import FrameFormat
from dsp.receive.decoder import Outcome
from dsp.receive.receiver import Receiver
from dsp.receive.results import ReceivedFrame
from dsp.receive.scoring import score
from dsp.settings import ReceiverSettings, ScaleSearch

SYMBOL_RATE_HZ, CARRIER_HZ, SOUND_M_S = 3200.0, 24e3, 1500.0
FORMAT = FrameFormat(Waveform("gocdm", 8, 16, 48), oversample=2, pilot_fraction=0.125)
SEARCH = ScaleSearch(11.2 / SOUND_M_S, CARRIER_HZ / SYMBOL_RATE_HZ)
_FINER = 32
"""The signal is raised to this many times its rate, where straight lines join its samples to −70 dB."""


@dataclass
class Motion:
    """Each path starts at its `speeds_m_s`, closing. All of them share an acceleration, and the swell's rocking."""

    gains: ComplexArray
    delays_s: FloatArray
    speeds_m_s: FloatArray
    acceleration_m_s2: float = 0.0
    swell_m_s: float = 0.0
    swell_period_s: float = 5.0

    @classmethod
    def three_paths(cls, speed_m_s: float, rng: np.random.Generator, spread: float = 0.05, **more: float) -> "Motion":
        """Of 0, −3 and −6 dB in any order, within 8 ms. The slowest is slower by the share `spread`."""
        gains = rng.permutation([1, 0.7, 0.5]) * np.exp(2j * np.pi * rng.random(3))
        slower = rng.permutation([0, rng.random(), 1]) * spread
        return cls(gains, np.sort([0, *rng.uniform(0, 8e-3, 2)]), speed_m_s * (1 - slower), **more)

    def travelled_m(self, time_s: FloatArray) -> FloatArray:
        """(paths, times)."""
        rate = 2 * np.pi / self.swell_period_s
        shared = self.acceleration_m_s2 * time_s**2 / 2 + self.swell_m_s * (1 - np.cos(rate * time_s)) / rate
        return self.speeds_m_s[:, None] * time_s + shared

    def heard(self, sent: ComplexArray, rate_hz: float, snr_db: float, rng: np.random.Generator) -> ComplexArray:
        """After some silence. The SNR is in the symbol rate's band."""
        fine = resample_poly(sent, _FINER, 1, window=("kaiser", 8.0))
        time_s = np.arange(-rng.integers(200, 4000), 1.04 * len(sent) + 1000) / rate_hz
        earlier_s = self.travelled_m(time_s) / SOUND_M_S - self.delays_s[:, None]
        echoes = np.interp((time_s + earlier_s) * rate_hz * _FINER, np.arange(len(fine)), fine, 0, 0)
        signal = self.gains @ (echoes * np.exp(2j * np.pi * CARRIER_HZ * earlier_s)) / np.linalg.norm(self.gains)
        deviation = np.sqrt(10 ** (-snr_db / 10) * rate_hz / SYMBOL_RATE_HZ / 2)
        return (signal + deviation * (rng.standard_normal((len(signal), 2)) @ [1, 1j])).astype(np.complex64)


class Counts(NamedTuple):
    sent: int
    frames: list[ReceivedFrame]

    @property
    def missed(self) -> int:
        return self.sent - len(self.frames)

    @property
    def flagged(self) -> int:
        return sum(bool(frame.lost_blocks) for frame in self.frames)

    @property
    def ber(self) -> float:
        scores = [score(frame, 1) for frame in self.frames]
        return sum(each.bit_errors for each in scores) / sum(each.bits for each in scores) if scores else np.nan


def burst(
    motion: Motion, frames: int, snr_db: float, rng: np.random.Generator, format: FrameFormat = FORMAT
) -> ComplexArray:
    sent = np.concatenate([build_frame(format, 1, number).samples for number in range(frames)])
    return motion.heard(sent, SYMBOL_RATE_HZ * format.oversample, snr_db, rng)


def receive(
    samples: ComplexArray,
    format: FrameFormat = FORMAT,
    search: ScaleSearch | None = SEARCH,
    detector: str = "ep",
    chunk: int = 1 << 20,
) -> list[Outcome]:
    with Receiver(format, ReceiverSettings(DetectorSettings(detector), scale_search=search)) as receiver:
        found = [frame for at in range(0, len(samples), chunk) for frame in receiver.push(samples[at : at + chunk])]
        return found + receiver.flush()


def trial(
    motions: list[Motion],
    frames: int,
    rng: np.random.Generator,
    snr_db: float = 20.0,
    format: FrameFormat = FORMAT,
    search: ScaleSearch | None = SEARCH,
    detector: str = "ep",
) -> Counts:
    """A burst of `frames` through each motion, each from a cold start."""
    bursts = (receive(burst(motion, frames, snr_db, rng, format), format, search, detector) for motion in motions)
    return Counts(
        frames * len(motions), [frame for each in bursts for frame in each if isinstance(frame, ReceivedFrame)]
    )
