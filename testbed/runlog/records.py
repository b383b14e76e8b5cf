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
CHANNEL_FILE = "channel.mat"

PAPR_BIN_DB = 0.1
PAPR_BINS = 200

Level = Literal["info", "warning", "error"]


class FrameRow(Struct, frozen=True):
    """One row of frames.csv: a frame that was sent, whatever became of it.

    `time_s` is the air time at which it starts. `status` is "received", "skipped" (found, but RX had no time for
    it), "missed" (never found), "cut", "unknown configuration" or "other scenario"; the last four count as missed.
    `point` is its sweep point, if any.
    The PAPRs are those of its worst data block, and `iterations` is the mean over its blocks. `latency_s` runs from
    the arrival of its last sample at RX to its score. `lost_blocks` and `unconverged_blocks` are RX's own judgement.
    `pilots` (in a block) and `other_seed` (1 or 0) are from its header. Release 0.1 wrote none of these four.

    `bits` and `bit_errors` are after decoding, and the raw ones before it; all four are 0 for a user's payload, which
    RX does not know. `delivered_bits` are the message bits of the right codewords; a frame with no codewords delivers
    all of its bits or none. `passes` counts turbo passes, and `not_coded` is 1 for an uncoded frame under a coded
    scenario. `duration_s` is its air time. Folders from before coding have none of the columns from `raw_bits` on.
    `speed_m_s` is the sender's mean closing speed, if RX searched for one.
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
    raw_bits: int | None = None
    raw_bit_errors: int | None = None
    codewords: int | None = None
    codeword_errors: int | None = None
    passes: int | None = None
    not_coded: int | None = None
    delivered_bits: int | None = None
    duration_s: float | None = None
    speed_m_s: float | None = None

    @property
    def received(self) -> bool:
        return self.status == "received"

    @property
    def skipped(self) -> bool:
        return self.status == "skipped"


class Event(Struct, frozen=True):
    """One line of events.jsonl. `time` is ISO 8601 in UTC, and `data` depends on `kind`."""

    serial: int
    time: str
    level: Level
    kind: str
    message: str
    data: dict[str, Any] = {}


class Counts(Struct, frozen=True):
    """Frames and errors. Sent is received plus missed plus skipped.

    `ber`, `raw_ber` and `codeword_error_rate` are over the received frames, and None with nothing to count: both BERs
    for a user's payload, and the last for plain frames. `goodput_bps` is `delivered_bits` over the air time of all
    frames sent, so missed and skipped frames lower it. `speed_m_s` is the mean of those that RX measured.

    Frames in which RX lost the channel, MP did not converge, or TX had another seed or no code are among the received,
    and count in `ber`. Those of another scenario are among the missed.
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
    frames_skipped: int = 0
    frames_not_coded: int = 0
    raw_bits: int = 0
    raw_bit_errors: int = 0
    raw_ber: float | None = None
    codewords: int = 0
    codeword_errors: int = 0
    codeword_error_rate: float | None = None
    delivered_bits: int = 0
    goodput_bps: float | None = None
    speed_m_s: float | None = None

    @property
    def flagged(self) -> bool:
        """Whether `ber` holds frames that RX itself does not trust."""
        return bool(self.frames_channel_lost or self.frames_not_converged)
