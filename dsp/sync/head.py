"""What acquisition knows of a frame: its start, and then all of it."""

import math
from dataclasses import dataclass

from dsp.arrays import ComplexArray, FloatArray
from dsp.estimate.tracker.track import Track
from dsp.frame.header import Header
from dsp.frame.layout import FrameFormat, Training
from dsp.settings import ReceiverSettings
from dsp.sync.sampler import SyncState
from dsp.sync.warp import Warp


@dataclass(frozen=True, eq=False)
class Head:
    """The start of a frame. `sync` counts samples from the stream index `base`, after the `warp` if there is one."""

    header: Header
    training: Training
    base: int
    sync: SyncState
    track: Track
    warp: Warp | None = None
    is_scaled_by_doppler: bool = False

    @property
    def number(self) -> int:
        return self.header.number

    @property
    def config(self) -> int:
        return self.header.config

    def doppler_shifts(self) -> tuple[FloatArray, int]:
        """The pilot's paths' shifts from `sync.carrier`, in cycles a symbol, and which path is the strongest."""
        status = self.track.status[0]
        clusters = self.track.clusters[: max(status["clusters"], 1)]
        return clusters["doppler"] / (2 * math.pi * status["unit"]), int(clusters["strength"].argmax())

    def place(self, time: float, sync: SyncState | None = None) -> float:
        """How far from `base` the strongest path brings the frame's symbol `time`, by this or a better `sync`."""
        start, step = (sync or self.sync)[:2]
        return float(self.warp.position(start + time * step)) if self.warp else start + time * step

    def index(self, time: float) -> int:
        """Where in the stream the strongest path brings the frame's symbol `time`."""
        return self.base + round(self.place(time))

    def stretch(self, format: FrameFormat, sync: SyncState) -> float:
        """The frame's length as received, over that as sent."""
        if self.warp is None:
            return sync.step / format.oversample
        return (self.place(format.length, sync) - self.place(0, sync)) / format.samples

    def mean_shift(self, format: FrameFormat) -> float:
        """What a change in speed adds to `sync.carrier`, on average over the frame."""
        return float(self.warp.cycles_at(self.sync.start + format.samples)) / format.length if self.warp else 0.0


@dataclass(eq=False)
class Found:
    """A whole frame, ready to be detected. `raw` starts at `head.base`, and has been through `head.warp`.

    `may_have_slipped` if its end is a little out of place. A drifting clock does that too, but leaves no block spoilt.
    """

    head: Head
    format: FrameFormat
    settings: ReceiverSettings
    raw: ComplexArray
    may_have_slipped: bool
