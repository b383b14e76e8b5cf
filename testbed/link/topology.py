"""Which processes a scenario needs, and which of them holds each radio."""

from dataclasses import dataclass
from typing import Self

from drivers.device import check_settings, shares_process
from drivers.errors import RadioSetupError
from drivers.radio import Side
from testbed.errors import InputError
from testbed.link.telemetry import Role
from testbed.scenario import Scenario


@dataclass(frozen=True)
class Topology:
    """`emulated`: air is the channel. `shared`: air holds one radio for both sides. `replay`: a file, and no TX."""

    emulated: bool
    shared: bool
    replay: bool
    radiates: bool
    realtime: bool
    tx_opens_last: bool = False
    """Two hosts may be about to set one chip, and no lock reaches from one to the other."""

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Raises InputError for devices that are badly named or cannot work together."""
        tx, rx = scenario.radio_settings("tx"), scenario.radio_settings("rx")
        try:
            listener = check_settings("rx", rx)
            replay = listener.kind == "file"
            if replay and not scenario.uses_hardware("tx"):
                return cls(False, False, True, False, scenario.run.pace == "realtime")
            sender = check_settings("tx", tx)
        except RadioSetupError as error:
            raise InputError(str(error)) from None
        if replay:
            raise InputError(f"RX replays {listener}, so it cannot hear {sender}: unset the TX device")
        if (sender.kind == "emulator") != (listener.kind == "emulator"):
            raise InputError(
                f"TX is {sender} and RX is {listener}, but the emulator is both ends of a link or neither: name a "
                "device for each side (`gocdm export` writes frames to a file with no RX)"
            )
        emulated = sender.kind == "emulator"
        one_host = scenario.radio_side("tx").node is None and scenario.radio_side("rx").node is None
        realtime = scenario.run.pace == "realtime" or sender.is_hardware or listener.is_hardware
        shared = not emulated and one_host and shares_process(tx, rx)
        tx_opens_last = sender.is_hardware and not sender.is_exclusive and sender == listener and not one_host
        return cls(emulated, shared, False, sender.is_hardware, realtime, tx_opens_last)

    @property
    def wired(self) -> bool:
        return self.emulated or self.shared

    @property
    def roles(self) -> tuple[Role, ...]:
        """RX comes first because it takes longest to start."""
        return ("rx",) if self.replay else ("rx", "air", "tx") if self.wired else ("rx", "tx")

    def holder(self, side: Side) -> Role:
        return "air" if self.wired else side
