"""The controller's end of one worker, be it a child process or a node's. Nothing here blocks."""

import threading
import time
from abc import ABC, abstractmethod
from pathlib import Path

import msgspec
import zmq

from testbed.link import handover
from testbed.link.processes import FROZEN_S, HEARTBEAT_S, STARTING_S, Child, Every, Watchdog
from testbed.link.topology import Topology
from testbed.link.wire import orders, reports, sockets
from testbed.link.wire.codec import Decoder, WireError, encode
from testbed.link.wire.keys import Keys
from testbed.link.wire.reports import Report

NODE_WAIT_S = 600.0
"""How long a run waits for a node: enough to walk to the other host and start it."""
_SILENCER_S = 10.0
"""A vendor's library may block for this long while it reopens a radio that hangs."""
_BLOCKED_S = 600.0
"""A plug-in's compiled code may hold the interpreter, and with it the heartbeat, for one whole call."""
_EXIT_RADIATING_S, _EXIT_READY_S, _EXIT_STARTING_S = 1.0, 3.0, 0.3
"""How long a worker has to end by itself. A transmitter must be silent soon, and RX may have a recording to close. One
that is still starting may be deep in a compiler, and has nothing to put in order."""

_decode: Decoder[list[Report]] = Decoder(list[Report])


class Handle(ABC):
    """`receive` adds reports of its own: `Failed` if the worker dies or freezes, and `Gone` after `terminate`."""

    pid: int | None = None
    node: str | None = None

    def __init__(self, setup: orders.Setup, endpoint: zmq.Socket, name: str) -> None:
        topology = Topology.of(setup.scenario)
        self.role = setup.role
        self.socket = endpoint
        self.name = name
        self.radiates = topology.radiates and topology.holder("tx") == setup.role
        self.terminating = False
        self._contact = self._ready = self._failed = False
        self._watchdog = Watchdog()
        self._heartbeat = Every(HEARTBEAT_S)
        self.send(setup)

    def send(self, order: orders.Order) -> None:
        try:
            self.socket.send(encode(order), zmq.NOBLOCK)
        except zmq.Again:  # ZeroMQ gives up on a peer that breaks its protocol, and the watchdog will say so
            return

    def receive(self) -> list[Report]:
        """Call this several times a second: it also keeps the heartbeat."""
        fault = self._fault()  # asked first, so that a dying worker's own last reports come before it
        received: list[Report] = []
        for parts in sockets.waiting(self.socket):
            try:
                received += _decode(parts[0])
            except WireError as error:
                fault = f"sent {error}"
            else:
                self._contact = True
                self._watchdog.feed()
        self._ready |= any(isinstance(report, reports.Ready) for report in received)
        self._failed |= any(isinstance(report, reports.Failed) for report in received)
        if fault and not self._failed and not self.terminating:
            self._failed = True
            received.append(reports.Failed(f"{self.name} {fault}"))
        if self._contact and self._heartbeat.due():
            self.send(orders.Beat())
        return received

    @abstractmethod
    def terminate(self) -> None:
        """Start to end the worker, and to silence its radio if it does not."""

    @abstractmethod
    def close(self) -> None:
        """After `Gone`."""

    @abstractmethod
    def _fault(self) -> str | None:
        """What has become of the worker, if it is beyond help."""


class LocalHandle(Handle):
    """`scratch` is a private folder for sockets and the handover. `folder` takes the worker's recordings, and is also
    its current folder if it is `confined`, as on a node."""

    def __init__(
        self,
        setup: orders.Setup,
        pool: sockets.Sockets,
        scratch: Path,
        folder: Path,
        iq_address: str | None = None,
        keys: Path | None = None,
        *,
        confined: bool = False,
    ) -> None:
        name = setup.role
        address = sockets.private_address(scratch, name)
        setup = msgspec.structs.replace(
            setup,
            folder=str(folder),
            iq_address=iq_address or sockets.private_address(scratch, f"{name}-iq"),
            keys=str(keys) if keys else None,
        )
        super().__init__(setup, pool.connect(zmq.DEALER, address), name.upper())
        self._scratch = scratch
        self._device = setup.scenario.radio_settings("tx").device
        self._child = Child(
            "testbed.link.workers.main",
            name,
            address,
            str(scratch),
            log=scratch / f"{name}.log",
            folder=folder if confined else None,
        )
        # Nothing may keep a transmitter from being silenced, and air runs no plug-in.
        self._may_block = handover.has_plugins(scratch) and not self.radiates and setup.role != "air"
        self.pid = self._child.pid
        self._frozen = False
        self._exit_reports: list[Report] = []

    def receive(self) -> list[Report]:
        exit_reports = self._exit_reports
        return super().receive() + exit_reports

    def terminate(self) -> None:
        if not self.terminating:
            self.terminating = True
            threading.Thread(target=self._reap, name=f"terminate {self.role}").start()

    def close(self) -> None:
        self.socket.close()

    def _fault(self) -> str | None:
        if self._child.status is not None:
            return self._child.describe_exit()
        limit_s = FROZEN_S if self._ready else STARTING_S
        if self._may_block and self._watchdog.silent_s() > limit_s and not self._child.is_suspended:
            limit_s = _BLOCKED_S
        self._frozen = self._watchdog.silent_s() > limit_s
        return f"stopped answering for {limit_s:g} s, and was killed" if self._frozen else None

    def _reap(self) -> None:
        timeout_s = _EXIT_RADIATING_S if self.radiates else _EXIT_READY_S if self._ready else _EXIT_STARTING_S
        status = self._child.end(0.0 if self._frozen else timeout_s)
        exit_reports = self._silence() if self.radiates and status != 0 else []
        self._exit_reports = [*exit_reports, reports.Gone()]

    def _silence(self) -> list[Report]:
        silencer = Child("testbed.link.workers.silencer", self._device, log=self._scratch / "silencer.log")
        status = silencer.wait(_SILENCER_S)
        silencer.end(0)
        if status == 0:
            return [reports.Notice("info", "silence", f"{self._device} was silenced after {self.name} had gone")]
        reason = silencer.log_tail().rpartition("\n")[2] if status > 0 else "it did not answer"
        message = f"{self._device} could not be silenced ({reason}): if it still has power, switch it off"
        return [reports.Notice("error", "silence", message)]


class RemoteHandle(Handle):
    def __init__(self, setup: orders.Setup, pool: sockets.Sockets, node: str, keys: Keys | None) -> None:
        self.node = sockets.check_address(node, keys)
        endpoint = pool.connect(zmq.DEALER, self.node, keys, monitor=True)
        super().__init__(setup, endpoint, f"the {setup.role.upper()} node at {self.node}")
        self._deadline = time.monotonic() + NODE_WAIT_S
        self._waiting = True

    def receive(self) -> list[Report]:
        received = [self._from_here(report) for report in super().receive()]
        if self._waiting and not (self._contact or self.terminating) and self._watchdog.silent_s() > 1:
            self._waiting = False
            advice = f"start `gocdm node {self.role}` there"
            received.append(reports.Notice("warning", "waiting", f"waiting for {self.name}: {advice}"))
        if self.terminating and self._watchdog.silent_s() > (FROZEN_S if self._contact else 2 * HEARTBEAT_S):
            if self.radiates and self._contact:
                message = f"{self.name} cannot be reached: it silences its radio {FROZEN_S:g} s after losing contact"
                received.append(reports.Notice("warning", "silence", message))
            received.append(reports.Gone())
        return received

    def terminate(self) -> None:
        if not self.terminating:
            self.terminating = True
            self.send(orders.Quit())
            if not self._contact:  # its first answer may be on its way, and then it must hear this before we hang up
                self._watchdog.feed()

    def close(self) -> None:
        sockets.close(self.socket)

    def _from_here(self, report: Report) -> Report:
        """A node knows the port on which its worker listens, but not the name by which this host reaches it."""
        assert self.node
        if isinstance(report, reports.Ready) and report.iq_address.startswith("tcp://"):
            return msgspec.structs.replace(
                report, iq_address=f"tcp://{sockets.host_of(self.node)}:{report.iq_address.rpartition(':')[2]}"
            )
        if isinstance(report, reports.Failed) and not report.message.startswith(self.name):
            return reports.Failed(f"{self.name}: {report.message}", report.cause)
        if isinstance(report, reports.Recording) and report.path:
            return reports.Recording(f"{report.path} on {self.name}")
        return report

    def _fault(self) -> str | None:
        if self._contact:
            silent = self._watchdog.silent_s() > FROZEN_S
            return f"stopped answering for {FROZEN_S:g} s: it has died, or the network is down" if silent else None
        if sockets.handshake_failed(self.socket):
            return "turned us away: run.keys and the node's --keys must be copies of one file, or both be unset"
        return f"did not answer in {NODE_WAIT_S:g} s: check its address" if time.monotonic() > self._deadline else None
