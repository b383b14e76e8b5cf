"""The records that a run folder holds."""

from typing import Any, Literal

from msgspec import Struct

FORMAT_VERSION = 1
"""Of the run folder. Fields and files may be added under one version, but none is removed or changes its meaning."""

SCENARIO_FILE = "scenario.toml"
FRAMES_FILE = "frames.csv"
EVENTS_FILE = "events.jsonl"
SUMMARY_FILE = "summary.json"
PATHS_FILE = "paths.csv"
PATH_LOG_FILE = "path_log.csv"

PAPR_BIN_DB = 0.1
PAPR_BINS = 200

Level = Literal["info", "warning", "error"]


class FrameRow(Struct, frozen=True):
    """One row of frames.csv: a frame that was sent, whatever became of it.

    `time_s` is the air time at which it starts. `status` is "received", "missed" (never found), "cut", "unknown
    configuration" or "other scenario"; all but the first count as missed. `point` is its sweep point, if any.
    The PAPRs are those of its worst data block, and `iterations` is the mean over its blocks. `latency_s` runs from
    the arrival of its last sample at RX to its score. `lost_blocks` and `unconverged_blocks` are RX's own judgement.
    `pilots` (in a block) and `other_seed` (1 or 0) are from its header. Release 0.1 wrote none of these four.
    """

    frame: int
    time_s: float
    config: int
    status: str = "missed"
    bits: int = 0
    bit_errors: int = 0
    snr_db: float | None = None
    evm_db: float | None = None
    papr_db: float | None = None
    papr_dac_db: float | None = None
    carrier_offset_hz: float | None = None
    clock_offset_ppm: float | None = None
    paths: int | None = None
    iterations: float | None = None
    latency_s: float | None = None
    point: int | None = None
    lost_blocks: int | None = None
    unconverged_blocks: int | None = None
    pilots: int | None = None
    other_seed: int | None = None

    @property
    def received(self) -> bool:
        return self.status == "received"


class Event(Struct, frozen=True):
    """One line of events.jsonl. `time` is ISO 8601 in UTC, and `data` depends on `kind`."""

    serial: int
    time: str
    level: Level
    kind: str
    message: str
    data: dict[str, Any] = {}


class Counts(Struct, frozen=True):
    """Frames and errors. Sent is received plus missed; `ber` is over the received frames, and None with no bits.

    Frames in which RX lost the channel, MP did not converge or TX had another seed are among the received, and count
    in `ber`. Those of another scenario are among the missed.
    """

    frames_sent: int = 0
    frames_received: int = 0
    frames_missed: int = 0
    frame_errors: int = 0
    bits: int = 0
    bit_errors: int = 0
    ber: float | None = None
    ber_ci95: tuple[float, float] | None = None
    frames_channel_lost: int = 0
    frames_not_converged: int = 0
    frames_other_seed: int = 0
    frames_other_scenario: int = 0

    @property
    def flagged(self) -> bool:
        """Whether `ber` holds frames that RX itself does not trust."""
        return bool(self.frames_channel_lost or self.frames_not_converged)
