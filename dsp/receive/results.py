"""What the receiver reports."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray, Labels
from dsp.coding.decoded import Decoded
from dsp.frame.layout import FrameFormat
from dsp.paths import Paths

if TYPE_CHECKING:
    from dsp.detect.channel import Channel


@dataclass(frozen=True, eq=False)
class ReceivedFrame:
    """A whole frame, detected.

    `start` is the index of its first sample in the stream, gaps included, and `start_fraction` is what rounding took
    off that. `labels` and `symbols` are the decisions and the equalised symbols, (data_blocks, K), and `iterations`
    has the detector's count for each block. `snr_db` is
    received signal power over all that the channel model leaves unexplained. `carrier_offset` is in cycles a
    symbol-rate sample; with estimated paths it holds the mean Doppler too, since no receiver can tell them apart.
    `paths` have their delays counted from the first path and their Dopplers as received, offset included; their gains
    are in the units of the samples. `beyond_prefix` is the share of the paths' power that falls outside the prefix.

    `format` is as the frame was sent, which may be with other pilots than the receiver was told of. `lost_blocks` and
    `unconverged_blocks` count the blocks in which the receiver, which does not know the sent bits, judges that it lost
    the channel or that message passing failed. `seed_check` is the header's, which format 1 lacks.

    `variances` are those of the errors in `symbols`. A receiver that keeps blocks also gives the synchronised `blocks`
    (data_blocks, K) and their `channel`, as a detector takes them. A frame with codewords has them in `decoded`;
    its `labels` and `symbols` are still the detector's own, from before any feedback. The dense estimator has
    more `taps` than `paths` can list, and gives them all.

    `time_scale` is the sender's mean closing speed over the wave's, if the receiver searched for one. The frame was
    resampled by it, and `paths`, `blocks` and `channel` count time in the sender's symbols. No receiver can tell a
    speed from a clock's error, so `clock_offset_ppm` then holds the same stretch.
    """

    number: int
    config: int
    start: int
    format: FrameFormat
    labels: Labels
    symbols: ComplexArray
    iterations: IntArray
    snr_db: float
    carrier_offset: float
    clock_offset_ppm: float
    paths: Paths
    beyond_prefix: float
    lost_blocks: int = 0
    unconverged_blocks: int = 0
    seed_check: int | None = None
    variances: FloatArray = field(default_factory=lambda: np.empty((0, 0), np.float32))
    blocks: ComplexArray | None = None
    channel: "Channel | None" = None
    decoded: Decoded | None = None
    time_scale: float = 0.0
    start_fraction: float = 0.0
    taps: Paths | None = None


@dataclass(frozen=True)
class LostFrame:
    """A frame whose data was not detected. Its header was read or, for a skipped one, perhaps only its neighbours'.

    `reason` is "cut" (samples are missing or not finite), "unknown configuration", "other scenario" (its header shows
    that TX's waveform keys are not the receiver's), or "skipped" (there was no time for it).
    """

    number: int
    config: int
    start: int
    reason: str
