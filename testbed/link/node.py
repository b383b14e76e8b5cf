"""A node: it stands beside a radio, and runs the TX or RX worker for one controller at a time."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import zmq
from msgspec.structs import replace

from drivers.radio import Side
from testbed.errors import InputError
from testbed.link import handover
from testbed.link.control.admission import confine, with_own_replay
from testbed.link.control.handles import LocalHandle
from testbed.link.control.plugins import needed_by
from testbed.link.handover import PayloadOptions
from testbed.link.processes import FROZEN_S, HEARTBEAT_S, Every, Watchdog
from testbed.link.wire import orders, reports, sockets
from testbed.link.wire.keys import load_keys
from testbed.link.wire.orders import Order
from testbed.link.wire.validator import MessageValidator, Rejections
from testbed.payload import describe
from testbed.plugins import PluginRecord, loaded_records, pack
from testbed.runlog.records import Level
from testbed.runlog.summary import release
from testbed.scenario import Scenario, from_toml, to_toml

_TICK_S = 0.02


@dataclass
class _Job:
    controller: bytes
    worker: LocalHandle
    watchdog: Watchdog = field(default_factory=Watchdog)
    payload: dict[str, Any] | None = None


class Node:
    """Passes orders and reports along, and ends the worker, silencing its radio, if the controller falls silent.

    `folder` is the only place where a controller can make it read or write files. `say` is given what happens.
    Its workers get the plug-ins that are loaded when it starts to serve, and `payload` holds for every run.
    """

    def __init__(
        self,
        role: Side,
        listen: str,
        keys: Path | None,
        folder: Path,
        say: Callable[[Level, str], object],
        payload: PayloadOptions | None = None,
    ) -> None:
        self._role = role
        self._keys = keys.expanduser().absolute() if keys else None
        self._folder = folder.expanduser().resolve()
        self._say = say
        self._payload = payload or PayloadOptions()
        self._pool = sockets.Sockets()
        try:
            endpoint = self._pool.bind(zmq.ROUTER, listen, load_keys(keys))
            self._folder.mkdir(parents=True, exist_ok=True)
        except BaseException:
            self._pool.close()
            raise
        self._inbox: MessageValidator[Order] = MessageValidator(
            endpoint, Order, Rejections(f"the {role.upper()} node", self._rejected)
        )
        self.address = sockets.bound_address(endpoint)
        self._job: _Job | None = None
        self._heartbeat = Every(HEARTBEAT_S)
        self._ending = False

    def end(self) -> None:
        """Make `serve` end any worker and return. Safe from a signal handler."""
        self._ending = True

    def serve(self) -> None:
        self._scratch = sockets.private_folder()
        try:
            handover.write(self._scratch, pack(), self._payload)
            while not self._ending or self._job:
                zmq.select([self._inbox.socket, *([self._job.worker.socket] if self._job else [])], [], [], _TICK_S)
                for sender, order in self._inbox.receive():
                    self._take(sender, order)
                if self._job:
                    self._relay(self._job)
        finally:
            if self._job:
                self._job.worker.terminate()
            self._inbox.socket.close(linger=500)
            self._pool.close()
            shutil.rmtree(self._scratch, ignore_errors=True)

    def _take(self, sender: bytes, order: Order) -> None:
        job = self._job
        try:
            if job and sender == job.controller:
                job.watchdog.feed()
                self._pass_on(job, order)
            elif isinstance(order, orders.Setup):
                self._job = _Job(sender, self._start_worker(order))
                self._say("info", f"running {self._role.upper()} for {order.scenario.name!r}")
                self._inbox.send(sender, [reports.Plugins(loaded_records())])
                self._compare_plugins(order.plugins)
            elif not isinstance(order, orders.Beat | orders.Quit):
                self._inbox.rejections.add("an order from a peer that has no run here")
        except InputError as error:
            self._say("warning", f"refused: {error}")
            own = job is not None and sender == job.controller
            self._inbox.send(sender, [reports.Failed(str(error), "input"), *([] if own else [reports.Gone()])])

    def _start_worker(self, setup: orders.Setup) -> LocalHandle:
        if setup.release != release():
            raise InputError(
                f"the controller is gocdm-testbed {setup.release[:40]} and the node {release()}: "
                "install the same release on both"
            )
        if setup.role != self._role:
            raise InputError(f"it is a {self._role.upper()} node, not {setup.role.upper()}: swap the two addresses")
        if self._job or self._ending:
            raise InputError("it is busy with another run: wait for that to end")
        _check(setup.scenario, self._role)
        confine(setup.scenario, self._role, self._folder)
        if self._role == "tx":
            setup = replace(setup, scenario=with_own_replay(setup.scenario, self._folder))
        # The emulator stays with the controller, so its IQ needs a port of its own here, under the same keys.
        iq_address = f"tcp://{sockets.host_of(self.address)}:*" if self.address.startswith("tcp://") else None
        return LocalHandle(setup, self._pool, self._scratch, self._folder, iq_address, self._keys, confined=True)

    def _compare_plugins(self, controllers: list[PluginRecord]) -> None:
        """For whoever watches the node. The controller logs the same."""
        hashes = {(record.kind, record.name): record.hash for record in controllers}
        for ours in loaded_records():
            if ours.kind in needed_by(self._role) and hashes.get((ours.kind, ours.name), ours.hash) != ours.hash:
                self._say("warning", f"{ours} in {ours.source} has another hash than the controller's")

    def _pass_on(self, job: _Job, order: Order) -> None:
        if isinstance(order, orders.Quit):
            job.worker.terminate()
        elif not isinstance(order, orders.Beat | orders.Setup | orders.Connect):
            if isinstance(order, orders.Configure):
                _check(order.scenario, self._role)
            job.worker.send(order)

    def _relay(self, job: _Job) -> None:
        received = job.worker.receive()
        if not job.worker.terminating:
            if self._ending:
                received.insert(0, reports.Failed("it was told to end"))
            elif job.watchdog.silent_s() > FROZEN_S:
                received.insert(0, reports.Failed(f"it heard nothing from the controller for {FROZEN_S:g} s"))
        for start in range(0, len(received) or self._heartbeat.due(), reports.MOST_IN_A_LIST):
            self._inbox.send(job.controller, received[start : start + reports.MOST_IN_A_LIST])
        for report in received:
            match report:
                case reports.Failed():
                    self._say("error", f"the run failed: {report.message}")
                    job.worker.terminate()
                case reports.Notice():
                    self._say(report.level, report.message)
                case reports.Payload():
                    job.payload = report.report
                case reports.Gone():
                    for level, message in describe(job.payload) if job.payload else ():
                        self._say(level, message)
                    job.worker.close()
                    self._job = None
                    self._say("info", "the run is over, and the node is free")

    def _rejected(self, message: str) -> None:
        self._say("warning", message)
        if self._job:
            self._inbox.send(self._job.controller, [reports.Notice("warning", "rejected", message)])


def _check(scenario: Scenario, role: Side) -> None:
    """The wire checks types alone. Limits are checked as they are for a file."""
    try:
        text = to_toml(scenario)
    except (ValueError, TypeError, LookupError) as error:
        raise InputError(f"the scenario is malformed ({error})") from None
    from_toml(text, needs=needed_by(role))
