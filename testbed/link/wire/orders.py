"""What the controller tells a worker. The first order is `Setup`, and only its sender is obeyed afterwards."""

from msgspec import Struct

from drivers.radio import RadioSettings, Side
from testbed.link.telemetry import Role
from testbed.plugins import PluginRecord
from testbed.scenario import Scenario


class Setup(Struct, frozen=True, tag=True):
    """Get ready for frames from `first_frame` on, under configuration `config`.

    `wired` says that IQ passes through air. `folder`, `iq_address` and `keys` are filled in by whoever starts the
    process, never by a remote controller: where recordings go, where to listen for air, and the key file that guards
    that address. `plugins` describe the controller's, for a node to compare with its own, and
    `replay_sha256` is what a node's copy of `channel.replay` must have.
    """

    role: Role
    release: str
    scenario: Scenario
    config: int = 0
    first_frame: int = 0
    transmit: bool = False
    wired: bool = False
    folder: str = ""
    iq_address: str = ""
    keys: str | None = None
    plugins: list[PluginRecord] = []
    replay_sha256: str = ""


class Connect(Struct, frozen=True, tag=True):
    """To air: where TX and RX listen, and whether TX sends a payload, which bears on Eb."""

    tx_address: str
    rx_address: str
    has_payload: bool = False


class Configure(Struct, frozen=True, tag=True):
    """Configuration `config` starts at `frame`, as may a sweep's point. Answered by `Configured`."""

    config: int
    frame: int
    scenario: Scenario
    starts_point: bool = False


class Tune(Struct, frozen=True, tag=True):
    """Retune one side of the radio. Answered by `Tuned`."""

    side: Side
    settings: RadioSettings


class Grant(Struct, frozen=True, tag=True):
    """To TX: frames below `limit` may be sent."""

    limit: int


class Record(Struct, frozen=True, tag=True):
    """To RX: start or end a recording. Answered by `Recording`."""

    on: bool


class Mute(Struct, frozen=True, tag=True):
    """Silence the radio at once, whatever else the worker is doing."""


class Finish(Struct, frozen=True, tag=True):
    """End the stream in order. RX is told the (first frame, count) of each configuration sent, for its recording."""

    sent: dict[int, tuple[int, int]] = {}


class Quit(Struct, frozen=True, tag=True):
    """To a node: end the worker. Answered by `Gone`."""


class Beat(Struct, frozen=True, tag=True):
    pass


Order = Setup | Connect | Configure | Tune | Grant | Record | Mute | Finish | Quit | Beat
