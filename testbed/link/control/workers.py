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
class Worker:
    """`config` is the latest that it has acknowledged, and `answer` its reply to the latest `Tune` or `Record`."""

    handle: Handle
    config: int
    state: ProcessState = "starting"
    iq_address: str | None = None
    answer: reports.Tuned | reports.Recording | None = None
    has_payload: bool = False
    ended: bool = False
    exited: bool = False
    compiled: float = 0.0


class Workers:
    def __init__(self, pool: Sockets, scratch: Path) -> None:
        self._pool = pool
        self._scratch = scratch
        self.by_role: dict[Role, Worker] = {}
        self._postponed: tuple[orders.Setup, Path] | None = None
        self.keyed = False
        """Whether a real transmitter may be radiating."""

    def start(self, setup: orders.Setup, folder: Path) -> None:
        """Start the workers that `setup.scenario` needs, in place of any that have gone."""
        topology = Topology.of(setup.scenario)
        self.by_role = {}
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
        self.by_role[setup.role] = Worker(handle, setup.config)

    def __getitem__(self, role: Role) -> Worker:
        return self.by_role[role]

    @property
    def ready(self) -> bool:
        return all(worker.iq_address is not None for worker in self.by_role.values())

    @property
    def alive(self) -> list[Worker]:
        return [worker for worker in self.by_role.values() if not worker.exited]

    @property
    def acknowledged(self) -> int:
        """The latest configuration that every worker knows."""
        return min(worker.config for worker in self.by_role.values())

    def send(self, order: orders.Order, *roles: Role) -> None:
        """To these roles, or to all."""
        for worker in self.alive:
            if (not roles or worker.handle.role in roles) and not worker.handle.terminating:
                worker.answer = None if isinstance(order, orders.Tune | orders.Record) else worker.answer
                worker.handle.send(order)

    def terminate(self) -> None:
        self._postponed = None
        for worker in self.alive:
            worker.handle.terminate()

    def receive(self) -> Iterator[tuple[Role, Report]]:
        for worker in reversed(self.alive):  # TX first: a frame is sent before it is heard
            for report in worker.handle.receive():
                self._note(worker, report)
                yield worker.handle.role, report

    def _note(self, worker: Worker, report: Report) -> None:
        match report:
            case reports.Compiling() if worker.state in ("starting", "compiling"):
                worker.state, worker.compiled = "compiling", max(worker.compiled, min(report.share, 1.0))
            case reports.Ready():
                worker.state, worker.iq_address = "running", report.iq_address
                worker.has_payload = report.has_payload
                self._connect_air(worker)
                if postponed := self._postponed:
                    self._postponed = None
                    self._start(*postponed)
            case reports.Configured():
                worker.config = max(worker.config, report.config)
            case reports.Tuned() | reports.Recording():
                worker.answer = report
            case reports.OffAir() if worker.handle.radiates:
                self.keyed = False
            case reports.Ended():
                worker.ended = True
            case reports.Failed():
                worker.state = "failed"
                worker.handle.terminate()
            case reports.Gone() if not worker.exited:
                worker.state = "failed" if worker.state == "failed" else "stopped"
                worker.exited = True
                worker.handle.close()
                self.keyed &= not worker.handle.radiates

    def _connect_air(self, latest: Worker) -> None:
        if "air" in self.by_role and latest.handle.role != "air":
            tx, rx = self["tx"].iq_address, self["rx"].iq_address
            if tx and rx:
                self.send(orders.Connect(tx, rx, self["tx"].has_payload), "air")
