"""The controller's loop: it answers clients, and steps the run."""

import time
from pathlib import Path

import zmq
from msgspec.structs import replace

from testbed.errors import InputError, LinkError
from testbed.link import handover
from testbed.link.control.admission import admit, confine, confine_replay
from testbed.link.control.payload import check_payload
from testbed.link.control.run import Run
from testbed.link.control.run_log import RunLog
from testbed.link.control.steps import Steps, in_background
from testbed.link.processes import FROZEN_S, Watchdog
from testbed.link.telemetry import Telemetry
from testbed.link.wire import commands, sockets
from testbed.link.wire.codec import MAX_MESSAGE_BYTES, encode
from testbed.link.wire.commands import Answer, Command, GoAheadNeeded
from testbed.link.wire.keys import Keys
from testbed.link.wire.validator import MessageValidator, Rejections
from testbed.plugins import loaded_records
from testbed.scenario import Scenario, from_toml
from testbed.scenario.changes import point_scenario, sweep_grid
from testbed.scenario.checks import states
from testbed.scenario.model import SIDES

_TICK_MS = 20
_MOST_WAITING = 100
"""Commands that may wait for their turn, so that a flood of them cannot fill the memory."""
_LINGER_S = 0.4
"""A few of a viewer's polls."""
_LARGEST_SCENARIO = MAX_MESSAGE_BYTES // 2


class Controller:
    """Listens on the private `address`, and on `listen` too if that is given. It has one run at a time."""

    def __init__(self, scratch: Path, address: str, listen: str | None = None, keys: Keys | None = None) -> None:
        self._scratch = scratch
        self._payload = handover.read_payload(scratch)
        self._plugins = loaded_records()
        self._pool = sockets.Sockets()
        rejections = Rejections("the controller", self._rejected)
        self._private: MessageValidator[Command] = MessageValidator(
            self._pool.bind(zmq.ROUTER, address, queue=100), Command, rejections
        )
        self._inboxes = [self._private]
        if listen:
            self._inboxes.append(
                MessageValidator(self._pool.bind(zmq.ROUTER, listen, keys, queue=100), Command, rejections)
            )
        self._address = sockets.bound_address(self._inboxes[-1].socket)
        self._run: Run | None = None
        self._runs = self._serial = self._starts = 0
        self._waiting: list[Steps] = []
        self._owner: Watchdog | None = None
        self._watched_s = float("-inf")
        self._starting = False
        self._ending: str | None = None

    def end(self, reason: str) -> None:
        """Make `serve` end the run and return. Safe from a signal handler or another thread."""
        self._ending = self._ending or reason

    def serve(self) -> None:
        try:
            while not self._ending or self._active or self._starting:
                self._turn()
            self._turn()
            # Viewers get a last look, so that they can show how the run ended.
            linger_until_s = time.monotonic() + _LINGER_S
            while time.monotonic() < min(linger_until_s, self._watched_s + 1):
                self._turn()
        finally:
            if self._run:
                self._run.stream.workers.terminate()

    @property
    def _active(self) -> Run | None:
        return self._run if self._run and self._run.active else None

    def _turn(self) -> None:
        listening = [inbox.socket for inbox in self._inboxes]
        if run := self._active:
            listening += [worker.handle.socket for worker in run.stream.workers.alive]
        zmq.select(listening, [], [], _TICK_MS / 1000)
        if run := self._active:
            if self._ending:
                run.stop(self._ending)
            self._watch_owner(run)
            run.step()
        for inbox in self._inboxes:
            for sender, command in inbox.receive():
                if len(self._waiting) < _MOST_WAITING or isinstance(command, commands.Poll | commands.Silence):
                    self._waiting.append(self._answer(inbox, sender, command))
                else:
                    inbox.send(sender, commands.Refused("too many commands are waiting: try again"))
        self._waiting = [steps for steps in self._waiting if next(steps, True) is None]

    def _watch_owner(self, run: Run) -> None:
        """A frozen viewer does not stop a link, but nobody could silence a transmitter through it."""
        if self._owner and self._owner.silent_s() > FROZEN_S:
            self._owner = None
            radiates = run.stream.topology.radiates
            outcome = "the radio is silenced" if radiates else "the link carries on"
            run.run_log.log("warning", "owner", f"the program that started the link has stopped answering: {outcome}")
            if radiates:
                run.stop("its owner stopped answering", silence=True)

    def _answer(self, inbox: MessageValidator[Command], sender: bytes, command: Command) -> Steps:
        answer: Answer
        try:
            yield from self._handle(command, local=inbox is self._private)
            answer = commands.Done(self._telemetry())
        except InputError as error:
            answer = commands.Refused(str(error), "go-ahead" if isinstance(error, GoAheadNeeded) else "input")
        except (LinkError, OSError) as error:
            answer = commands.Refused(str(error), "link")
        inbox.send(sender, answer)

    def _handle(self, command: Command, *, local: bool) -> Steps:
        match command:
            case commands.Poll(owner=True) if local:
                self._owner = Watchdog()
            case commands.Poll():
                self._watched_s = time.monotonic()
            case commands.Start():
                self._starts += 1
                try:
                    yield from self._start(command, local=local)
                finally:
                    self._starts -= 1
            case commands.Stop() | commands.Silence():
                # A run that was asked for earlier, and is still being set up, must not start after this.
                reason = command.reason[:200] if isinstance(command, commands.Stop) else "TX was silenced"
                while self._active or self._starts:
                    yield from self._stop(reason, silence=isinstance(command, commands.Silence))
                    yield
            case commands.Change():
                yield from self._running().change(command.changes, read_files=local)
            case commands.Reset():
                self._running().reset()
            case commands.Record():
                yield from self._running().record(command.on)

    def _running(self) -> Run:
        if not (run := self._active):
            raise InputError("no run is going: start one first")
        return run

    def _stop(self, reason: str, *, silence: bool = False) -> Steps:
        if run := self._active:
            run.stop(reason, silence=silence)
            while run.active:
                yield

    def _start(self, command: commands.Start, *, local: bool) -> Steps:
        """The present run is ended only once the new one has passed its checks."""
        scenario = yield from in_background(lambda: self._admitted(command, local=local))
        while self._starting:
            yield
        self._starting = True
        try:
            yield from self._stop("another run was started")
            if self._ending:
                raise LinkError("the controller is ending")
            out = Path(command.out) if command.out else None
            run_log = yield from in_background(
                lambda: RunLog(scenario, out, overwrite=command.overwrite, resume=command.resume)
            )
            self._run = Run(run_log, self._pool, self._scratch, self._payload, transmit=command.transmit)
            self._runs += 1
            self._run.step()
        finally:
            self._starting = False

    def _admitted(self, command: commands.Start, *, local: bool) -> Scenario:
        scenario = from_toml(command.scenario)
        if len(encode(scenario)) > _LARGEST_SCENARIO:
            raise InputError(f"the scenario takes over {_LARGEST_SCENARIO} bytes: use fewer steps, values or paths")
        if not local:
            self._confine(command, scenario)
        check_payload(self._payload, (state for _, state in states(scenario)))
        admit(scenario, transmit=command.transmit)
        return scenario

    def _confine(self, command: commands.Start, scenario: Scenario) -> None:
        if command.out:
            raise InputError("a client attached through --listen cannot choose the run folder")
        known_keys = self._run.run_log.scenario.run.keys if self._run else None
        for state in [point_scenario(scenario, values) for values in sweep_grid(scenario)] or [scenario]:
            if state.run.keys not in (None, known_keys):
                raise InputError("a client attached through --listen cannot name another key file in run.keys")
            confine_replay(state, Path.cwd())
            for side in SIDES:
                confine(state, side, Path.cwd())

    def _telemetry(self) -> Telemetry:
        self._serial += 1
        telemetry = self._run.telemetry() if self._run else Telemetry()
        while len(telemetry.progress.points) > 1 and len(encode(telemetry)) > 0.9 * MAX_MESSAGE_BYTES:
            points = telemetry.progress.points
            telemetry = replace(telemetry, progress=replace(telemetry.progress, points=points[len(points) // 2 :]))
        return replace(telemetry, serial=self._serial, run=self._runs, address=self._address, plugins=self._plugins)

    def _rejected(self, message: str) -> None:
        if run := self._active:
            run.run_log.log("warning", "rejected", message)
