"""What is kept of a received frame, so that the run's channel can be saved at its end."""

import math
from typing import Self

import numpy as np
from msgspec import Struct

from dsp.paths import Paths
from dsp.receive.results import ReceivedFrame

_PATH = np.dtype([("gain", "<c8"), ("delay", "<f4"), ("doppler", "<f4")])


class FrameEstimate(Struct, frozen=True):
    """`start` and `length` count symbols, and `stretch` is how many of RX's one of TX's took. `is_moving` says that RX
    put that down to motion, and `is_lost` that it lost the channel in some blocks."""

    number: int
    start: float
    length: int
    stretch: float
    is_moving: bool
    is_lost: bool
    snr_db: float
    packed_paths: bytes

    @classmethod
    def of(cls, frame: ReceivedFrame) -> Self:
        paths, oversample = frame.taps or frame.paths, frame.format.oversample
        return cls(
            number=int(frame.number),
            start=float(frame.start + frame.start_fraction) / oversample,
            length=frame.format.length,
            stretch=1 + float(frame.clock_offset_ppm) * 1e-6 if oversample > 1 else 1.0,  # at 1, RX does not resample
            is_moving=bool(frame.time_scale),
            is_lost=bool(frame.lost_blocks),
            snr_db=float(frame.snr_db),
            packed_paths=np.rec.fromarrays([paths.gain, paths.delay, paths.doppler], dtype=_PATH).tobytes(),
        )

    @property
    def paths(self) -> Paths:
        table = np.frombuffer(self.packed_paths, _PATH)
        return Paths(table["gain"].astype(complex), table["delay"].astype(float), table["doppler"].astype(float))

    @property
    def power(self) -> float:
        return float(np.sum(abs(self.paths.gain) ** 2))

    @property
    def is_usable(self) -> bool:
        """False if RX found no path, or for a malformed report from a node."""
        return (
            len(self.packed_paths) % _PATH.itemsize == 0
            and bool(np.isfinite(np.frombuffer(self.packed_paths, "<f4")).all())
            and math.isfinite(self.start + self.stretch + self.snr_db)
            and min(self.length, self.stretch, self.power) > 0
        )
