"""The workers of one stream, and what they have said of themselves."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import msgspec

from testbed.link.control.handles import Handle, LocalHandle, RemoteHandle
from testbed.link.telemetry import ProcessState, Role
from testbed.link.topology import Topology
from testbed.link.wire import orders, reports
from testbed.link.wire.keys import load_keys
from testbed.link.wire.reports import Report
from testbed.link.wire.sockets import Sockets


@dataclass
class Member:
    """`config` is the latest that it has acknowledged, and `answer` its reply to the latest `Tune` or `Record`."""

    handle: Handle
    config: int
    state: ProcessState = "starting"
    iq_address: str | None = None
    answer: reports.Tuned | reports.Recording | None = None
    ended: bool = False
    gone: bool = False


class Crew:
    def __init__(self, pool: Sockets, scratch: Path) -> None:
        self._pool = pool
        self._scratch = scratch
        self.members: dict[Role, Member] = {}
        self._postponed: tuple[orders.Setup, Path] | None = None
        self.keyed = False
        """Whether a real transmitter may be radiating."""

    def hire(self, setup: orders.Setup, folder: Path) -> None:
        """Start the workers that `setup.scenario` needs, in place of any that have gone."""
        topology = Topology.of(setup.scenario)
        self.members = {}
        for role in topology.roles:
            own = msgspec.structs.replace(setup, role=role, wired=topology.wired)
            if role == "tx" and topology.tx_opens_last:
                self._postponed = own, folder
            else:
                self._start(own, folder)

    def _start(self, setup: orders.Setup, folder: Path) -> None:
        node = None if setup.role == "air" else setup.scenario.radio_side(setup.role).node
        handle = (
            RemoteHandle(setup, self._pool, node, load_keys(setup.scenario.run.keys))
            if node
            else LocalHandle(setup, self._pool, self._scratch, folder)
        )
        self.members[setup.role] = Member(handle, setup.config)

    def __getitem__(self, role: Role) -> Member:
        return self.members[role]

    @property
    def ready(self) -> bool:
        return all(member.iq_address is not None for member in self.members.values())

    @property
    def present(self) -> list[Member]:
        return [member for member in self.members.values() if not member.gone]

    @property
    def acknowledged(self) -> int:
        """The latest configuration that every worker knows."""
        return min(member.config for member in self.members.values())

    def send(self, order: orders.Order, *roles: Role) -> None:
        """To these roles, or to all."""
        for member in self.present:
            if (not roles or member.handle.role in roles) and not member.handle.dismissed:
                member.answer = None if isinstance(order, orders.Tune | orders.Record) else member.answer
                member.handle.send(order)

    def dismiss(self) -> None:
        self._postponed = None
        for member in self.present:
            member.handle.dismiss()

    def receive(self) -> Iterator[tuple[Role, Report]]:
        for member in reversed(self.present):  # TX first: a frame is sent before it is heard
            for report in member.handle.receive():
                self._note(member, report)
                yield member.handle.role, report

    def _note(self, member: Member, report: Report) -> None:
        match report:
            case reports.Compiling() if member.state == "starting":
                member.state = "compiling"
            case reports.Ready():
                member.state, member.iq_address = "running", report.iq_address
                self._connect_air(member)
                if postponed := self._postponed:
                    self._postponed = None
                    self._start(*postponed)
            case reports.Configured():
                member.config = report.config
            case reports.Tuned() | reports.Recording():
                member.answer = report
            case reports.OffAir() if member.handle.radiates:
                self.keyed = False
            case reports.Ended():
                member.ended = True
            case reports.Failed():
                member.state = "failed"
                member.handle.dismiss()
            case reports.Gone() if not member.gone:
                member.state = "failed" if member.state == "failed" else "stopped"
                member.gone = True
                member.handle.close()
                self.keyed &= not member.handle.radiates

    def _connect_air(self, latest: Member) -> None:
        if "air" in self.members and latest.handle.role != "air":
            tx, rx = self["tx"].iq_address, self["rx"].iq_address
            if tx and rx:
                self.send(orders.Connect(tx, rx), "air")
