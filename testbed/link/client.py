"""The client of a controller, which the CLI, the TUI and the Python API all use."""

import contextlib
import shutil
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

import msgspec
import zmq

from testbed.errors import InputError, LinkError
from testbed.link.handover import Spec
from testbed.link.launch import Launched, launch_controller
from testbed.link.processes import FROZEN_S, STARTING_S, Child, Watchdog
from testbed.link.telemetry import Telemetry
from testbed.link.wire import commands, sockets
from testbed.link.wire.codec import MAX_MESSAGE_BYTES, Decoder, WireError, encode
from testbed.link.wire.commands import Answer, Command, GoAheadNeeded
from testbed.link.wire.keys import load_keys
from testbed.runlog.events import append_event
from testbed.scenario import Scenario, to_toml

POLL_S = 0.1
ANSWER_S = 600.0
"""The longest that a living controller may take over a command: a change may wait for kernels to compile."""
_CLOSE_S = 15.0

_decode: Decoder[Answer] = Decoder(Answer)


class Client:
    """Made by `launch`, `own` or `attach`.

    A thread keeps `telemetry` fresh, and sets `lost` to the reason once the controller is gone. Commands block, may be
    called from any thread, and return the telemetry that follows them. They raise InputError for a refusal, after
    which the link carries on, and LinkError if the controller is gone.
    """

    def __init__(
        self, address: str, keys: Path | None, child: Child | None = None, scratch: Path | None = None
    ) -> None:
        self.address = address
        self.lost: str | None = None
        self.telemetry = Telemetry()
        self._keys = load_keys(keys)
        self._child = child
        self._scratch = scratch
        self._sockets = sockets.Sockets()
        self._closing = threading.Event()
        self._contact = False
        self._updated = threading.Condition()
        self._asking = 0
        endpoint = self._sockets.connect(zmq.DEALER, address, self._keys, monitor=True)
        self._poller = threading.Thread(target=self._poll, args=(endpoint,), name="telemetry", daemon=True)
        self._poller.start()

    @classmethod
    def launch(
        cls,
        listen: str | None = None,
        keys: Path | None = None,
        *,
        send: Spec | None = None,
        receive: Spec | None = None,
    ) -> Self:
        """Start a controller, as `launch_controller` does, and own it. Others can attach at `telemetry.address`."""
        return cls.own(launch_controller(listen, keys, send=send, receive=receive))

    @classmethod
    def own(cls, controller: Launched) -> Self:
        """The client of a controller that this process has started. Closing it ends the controller."""
        return cls(controller.address, None, controller.child, controller.scratch)

    @classmethod
    def attach(cls, address: str, keys: Path | None = None) -> Self:
        """Join a running controller. Closing this client leaves it running."""
        client = cls(sockets.check_address(address, load_keys(keys)), keys)
        try:
            client.wait(lambda _: client._contact)
        except BaseException:
            client.close()
            raise
        return client

    @property
    def owner(self) -> bool:
        return self._child is not None

    def start(
        self,
        scenario: Scenario,
        out: Path | str | None = None,
        *,
        transmit: bool = False,
        overwrite: bool = False,
        resume: bool = False,
    ) -> Telemetry:
        """Start a run, after ending the present one. Without `out`, its folder is a new one under runs/."""
        folder = None if out is None else str(Path(out).expanduser().absolute())
        return self._ask(commands.Start(to_toml(scenario), folder, transmit, overwrite, resume))

    def stop(self, reason: str = "a client asked") -> Telemetry:
        """End the run once the frames on their way have been counted. Returns when its folder is whole."""
        return self._ask(commands.Stop(reason))

    def silence(self) -> Telemetry:
        """Silence TX at once and end the run. The next one needs a new go-ahead."""
        return self._ask(commands.Silence())

    def change(self, changes: Mapping[str, Any]) -> Telemetry:
        """Change dotted scenario keys, to values or typed text. Returns once the switching frame is fixed."""
        return self._ask(commands.Change(msgspec.to_builtins(dict(changes), enc_hook=_plain)))

    def reset(self) -> Telemetry:
        """Zero `Telemetry.counts` and the PAPR histograms. The totals and the run folder keep every frame."""
        return self._ask(commands.Reset())

    def record(self, on: bool) -> Telemetry:
        """Start or end a recording of what RX hears."""
        return self._ask(commands.Record(on))

    def wait(self, condition: Callable[[Telemetry], object], timeout_s: float | None = None) -> Telemetry:
        """The first telemetry that meets `condition`. Raises TimeoutError, or LinkError if the controller is gone."""
        with self._updated:
            if not self._updated.wait_for(lambda: condition(self.telemetry) or self.lost, timeout_s):
                raise TimeoutError(f"the link did not get there in {timeout_s} s: it is {self.telemetry.state}")
            if not condition(self.telemetry):
                raise LinkError(self.lost)
            return self.telemetry

    def close(self) -> None:
        """Leave. The owner's controller first ends its run in order."""
        if self._closing.is_set():
            return
        try:
            if self.owner and self._contact:
                with contextlib.suppress(LinkError):
                    self.stop()
        finally:
            self._closing.set()
            self._poller.join()
            with self._updated:
                self.lost = self.lost or "the client is closed"
                self._updated.notify_all()
                self._updated.wait_for(lambda: not self._asking)
            self._sockets.close()
            if self._child and self._scratch:
                self._child.end(_CLOSE_S)
                shutil.rmtree(self._scratch, ignore_errors=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _ask(self, command: Command) -> Telemetry:
        try:
            data = encode(command)
        except (UnicodeEncodeError, OverflowError) as error:
            raise InputError(f"a name or value cannot be sent to the controller ({error})") from None
        if len(data) > MAX_MESSAGE_BYTES:
            raise InputError(f"the command takes {len(data)} bytes, and the limit is {MAX_MESSAGE_BYTES}")
        with self._updated:
            if self.lost:
                raise LinkError(self.lost)
            self._asking += 1
        try:
            answer = self._exchange(data)
        finally:
            with self._updated:
                self._asking -= 1
                self._updated.notify_all()
        if isinstance(answer, commands.Refused):
            raise {"input": InputError, "go-ahead": GoAheadNeeded, "link": LinkError}[answer.cause](answer.message)
        self._publish(answer.telemetry)
        return answer.telemetry

    def _exchange(self, data: bytes) -> Answer:
        # A socket for each command: threads share none, and a late answer cannot be taken for the next command's.
        with self._sockets.connect(zmq.DEALER, self.address, self._keys) as endpoint:
            endpoint.send(data)
            deadline = time.monotonic() + ANSWER_S
            while not endpoint.poll(50):
                if self.lost:
                    raise LinkError(self.lost)
                if time.monotonic() > deadline:
                    raise LinkError(f"the controller at {self.address} gave no answer in {ANSWER_S:g} s")
            try:
                return _decode(endpoint.recv())
            except WireError as error:
                raise LinkError(f"the controller at {self.address} sent {error}") from None

    def _publish(self, telemetry: Telemetry) -> None:
        with self._updated:
            self._contact = True
            if telemetry.serial > self.telemetry.serial:
                self.telemetry = telemetry
            self._updated.notify_all()

    def _poll(self, endpoint: zmq.Socket) -> None:
        """Ask for one snapshot at a time, so that nothing ever queues up for a slow viewer."""
        watchdog = Watchdog()
        reason = None
        endpoint.send(encode(commands.Poll(self.owner)))
        while not reason and not self._closing.is_set():
            if not endpoint.poll(50):
                reason = self._diagnose(endpoint, watchdog.silent_s())
                continue
            try:
                answer = _decode(endpoint.recv())
            except WireError as error:
                reason = f"the controller at {self.address} sent {error}"
                break
            if isinstance(answer, commands.Done):
                self._publish(answer.telemetry)
            self._closing.wait(POLL_S)
            watchdog.feed()
            endpoint.send(encode(commands.Poll(self.owner)))
        sockets.close(endpoint)
        if reason:
            self._declare_lost(reason)

    def _diagnose(self, endpoint: zmq.Socket, silent_s: float) -> str | None:
        if self._child and self._child.status is not None:
            if not self._contact and self._child.status > 0:
                return self._child.log_tail()
            return f"the controller {self._child.describe_exit()}"
        if not self._contact and not self._child and sockets.handshake_failed(endpoint):
            return f"{self.address} turned this client away: give --keys the file that the run was given, if any"
        if silent_s < (STARTING_S if self._child and not self._contact else FROZEN_S):
            return None
        if not self._contact:
            return f"no controller answers at {self.address}: use the address that `gocdm run` printed, while it runs"
        return (
            "the controller stopped answering" if self.telemetry.active or self._child else "the controller has ended"
        )

    def _declare_lost(self, reason: str) -> None:
        if self._child:
            self._child.end(0)  # its workers see their lifelines close, silence their radios and end
            if self.telemetry.active and self.telemetry.folder:
                with contextlib.suppress(OSError):
                    append_event(Path(self.telemetry.folder), "error", "failure", reason)
        with self._updated:
            if self.telemetry.active:
                self.telemetry = msgspec.structs.replace(
                    self.telemetry, state="failed", error=reason, on_air=False, locked=False
                )
            self.lost = reason
            self._updated.notify_all()


def _plain(value: Any) -> Any:
    """NumPy values and paths, as a script may pass them."""
    return value.tolist() if hasattr(value, "tolist") else str(value)
