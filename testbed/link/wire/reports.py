"""What a worker tells the controller. Reports travel in lists, and an empty list is a heartbeat."""

from typing import Any, Literal

from msgspec import Struct

from drivers.radio import Side, Tuning
from testbed.channel.estimates import FrameEstimate
from testbed.link.telemetry import FrameView, Health, NoLock, Spectrum
from testbed.plugins import PluginRecord
from testbed.runlog.records import FrameRow, Level

MOST_IN_A_LIST = 200
"""Keeps a list of the largest reports under the limit on a message's size."""


class Compiling(Struct, frozen=True, tag=True):
    share: float = 0.0


class Ready(Struct, frozen=True, tag=True):
    iq_address: str = ""
    has_payload: bool = False


class Plugins(Struct, frozen=True, tag=True):
    """From a node: the plug-ins that it has loaded."""

    loaded: list[PluginRecord]


class Payload(Struct, frozen=True, tag=True):
    """The report of TX's source, or of RX's sink, so far."""

    report: dict[str, Any]


class Configured(Struct, frozen=True, tag=True):
    config: int


class Tuned(Struct, frozen=True, tag=True):
    """What the radio read back, or why it refused."""

    side: Side
    tuning: Tuning | None = None
    refusal: str | None = None


class Recording(Struct, frozen=True, tag=True):
    path: str | None


class Sent(Struct, frozen=True, tag=True):
    """A frame has left TX: the PAPR of its worst block, and the histogram bin of each block's, a byte for each."""

    frame: int
    papr_db: float
    papr_dac_db: float
    papr_bins: bytes
    papr_dac_bins: bytes


class Heard(Struct, frozen=True, tag=True):
    row: FrameRow


class Estimated(Struct, frozen=True, tag=True):
    """A received frame's channel, in a run that saves it."""

    frame: FrameEstimate


class Passed(Struct, frozen=True, tag=True):
    """How far RX has got, so that frames which it never found can be called missed.

    Behind the emulator it has reported every frame below `frame`. Behind a radio only time can tell: it has worked
    through what arrived up to `clock_s`, on its own clock.
    """

    frame: int | None
    clock_s: float


class Shown(Struct, frozen=True, tag=True):
    """Display data, a few times a second."""

    spectrum: Spectrum | None = None
    view: FrameView | None = None


class Diagnosed(Struct, frozen=True, tag=True):
    """Why RX receives no frames, or None now that it does."""

    no_lock: NoLock | None


class Status(Struct, frozen=True, tag=True):
    """Totals since the worker started. RX has spent `busy_s` on its `samples`, which come at `rate_hz`.

    `in_plugin` says that frames are waiting for a receiver that runs plug-ins.
    """

    clock_s: float
    cpu_s: float
    health: Health
    samples: int = 0
    busy_s: float = 0.0
    locked: bool = False
    rate_hz: float = 0.0
    in_plugin: bool = False


class Notice(Struct, frozen=True, tag=True):
    level: Level
    kind: str
    message: str


class OffAir(Struct, frozen=True, tag=True):
    """The radio has been silenced."""


class Ended(Struct, frozen=True, tag=True):
    """The stream is over, and everything about it has been reported."""


class Failed(Struct, frozen=True, tag=True):
    message: str
    cause: Literal["input", "link"] = "link"


class Gone(Struct, frozen=True, tag=True):
    """From a node: its worker has ended, and its radio has been dealt with."""


Report = (
    Compiling
    | Ready
    | Plugins
    | Payload
    | Configured
    | Tuned
    | Recording
    | Sent
    | Heard
    | Estimated
    | Passed
    | Shown
    | Diagnosed
    | Status
    | Notice
    | OffAir
    | Ended
    | Failed
    | Gone
)
