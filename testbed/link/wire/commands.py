"""What a client asks of the controller, and the answers. Each command gets exactly one."""

from typing import Any, Literal

from msgspec import Struct

from testbed.errors import InputError
from testbed.link.telemetry import Telemetry


class GoAheadNeeded(InputError):
    """The scenario would key a real transmitter. The message names the device, the frequency and the gain."""


class Poll(Struct, frozen=True, tag=True):
    """Ask for a snapshot. The client that launched the controller says so, which is its heartbeat."""

    owner: bool = False


class Start(Struct, frozen=True, tag=True):
    """The scenario travels as TOML, so that the controller checks it as it would a file."""

    scenario: str
    out: str | None = None
    transmit: bool = False
    overwrite: bool = False
    resume: bool = False


class Stop(Struct, frozen=True, tag=True):
    reason: str


class Silence(Struct, frozen=True, tag=True):
    pass


class Change(Struct, frozen=True, tag=True):
    changes: dict[str, Any]


class Reset(Struct, frozen=True, tag=True):
    pass


class Record(Struct, frozen=True, tag=True):
    on: bool


class Done(Struct, frozen=True, tag=True):
    """The command was carried out, and this is the state that it left."""

    telemetry: Telemetry


class Refused(Struct, frozen=True, tag=True):
    message: str
    cause: Literal["input", "go-ahead", "link"] = "input"


Command = Poll | Start | Stop | Silence | Change | Reset | Record
Answer = Done | Refused
