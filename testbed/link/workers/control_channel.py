"""A worker's connection to the controller."""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

import zmq

from drivers.errors import RadioError
from drivers.radio import Radio
from testbed.link.processes import FROZEN_S, HEARTBEAT_S, STARTING_S, Every, Watchdog, on_parent_exit, on_stop_signal
from testbed.link.telemetry import Health
from testbed.link.wire import orders, reports
from testbed.link.wire.orders import Order
from testbed.link.wire.reports import Report
from testbed.link.wire.sockets import Sockets
from testbed.link.wire.validator import MessageValidator, Rejections
from testbed.scenario import Scenario

BATCH_MS, _PACED_BATCH_MS = 10, 50
"""How long a report may wait for others to travel with, so that short frames do not cost a message each. While a stream
runs in real time nothing waits on them, and waking for the first would take 2% of a core."""


class Halted(Exception):
    """The worker must end now."""


class ControlChannel:
    """A thread that takes orders, sends reports in batches and keeps the heartbeat, however busy the worker is.

    It halts the worker if the controller dies, freezes or lets it go, or on a signal, and silences `radio` first.
    """

    def __init__(self, role: str, address: str, scratch: Path) -> None:
        self.role = role
        self.scratch = scratch
        """The private folder of whoever started the worker, which holds the handover."""
        self.sockets = Sockets()
        self.halted = threading.Event()
        self.radio: Radio | None = None
        self.error: Exception | None = None
        self.status: Callable[[], reports.Status] = self.basic_status
        self.is_ready_for: Callable[[Scenario], bool] = lambda scenario: True
        """A worker that is not must acknowledge the configuration itself. TX waits until it has."""
        self.rejections = Rejections(
            role.upper(), lambda text: self.report(reports.Notice("warning", "rejected", text))
        )
        self._inbox: MessageValidator[Order] = MessageValidator(
            self.sockets.bind(zmq.ROUTER, address), Order, self.rejections
        )
        self._controller: bytes | None = None
        self._orders: queue.SimpleQueue[Order] = queue.SimpleQueue()
        self._reports: deque[Report] = deque()
        self.is_realtime = self._is_streaming = False
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="control", daemon=True)
        on_parent_exit(self.halt)
        on_stop_signal(lambda name: self.halt(f"was told to end by {name}"))
        self._thread.start()

    def report(self, report: Report) -> None:
        self._reports.append(report)

    def orders(self, wait_s: float = 0.0) -> Iterator[Order]:
        """The orders that have come, waiting up to `wait_s` for the first. Raises Halted when it is time to end."""
        self.check()
        try:
            yield self._orders.get(wait_s > 0, wait_s or None)
            while True:
                yield self._orders.get_nowait()
        except queue.Empty:
            return

    def next_order(self) -> Order:
        while True:
            for order in self.orders(0.05):
                return order

    def check(self) -> None:
        if self.halted.is_set():
            raise Halted

    def basic_status(self, extra: Health = Health(), **fields: object) -> reports.Status:  # noqa: B008
        health = extra + Health(**vars(self.radio.counters)) if self.radio else extra
        return reports.Status(time.monotonic(), time.process_time(), health, **fields)  # type: ignore[arg-type]

    def halt(self, complaint: str | None = None) -> None:
        if complaint and not self.halted.is_set():
            self.report(reports.Failed(f"{self.role.upper()} {complaint}"))
        self.halted.set()
        self._mute_soon()

    def in_thread(self, work: Callable[[], None]) -> threading.Thread:
        """Run `work` beside the worker's main thread. What it raises fails the worker, by way of `error`."""

        def guarded() -> None:
            try:
                work()
            except Halted:
                pass
            except Exception as error:
                self.error = self.error or error
                self.halt()

        thread = threading.Thread(target=guarded, daemon=True)
        thread.start()
        return thread

    def close(self) -> None:
        """Send the last reports."""
        self._closing.set()
        self._thread.join()

    def _mute_soon(self) -> None:
        # In a thread of its own: a device may take its time, and neither the heartbeat nor a signal handler can wait.
        def mute(radio: Radio) -> None:
            try:
                radio.silence()
            except RadioError as error:
                self.error = self.error or error
                self.halted.set()
            else:
                self.report(reports.OffAir())

        if self.radio:
            threading.Thread(target=mute, args=(self.radio,), daemon=True).start()

    def _serve(self) -> None:
        watchdog, heartbeat = Watchdog(), Every(HEARTBEAT_S)
        while not self._closing.is_set():
            self._inbox.socket.poll(_PACED_BATCH_MS if self.is_realtime and self._is_streaming else BATCH_MS)
            for sender, order in self._inbox.receive():
                if self._controller is None and isinstance(order, orders.Setup):
                    self._controller = sender
                if sender == self._controller:
                    watchdog.feed()
                    self._take(order)
                else:
                    self.rejections.add("an order that is not from its controller")
            if watchdog.silent_s() > (FROZEN_S if self._controller else STARTING_S) and not self.halted.is_set():
                self.halt(f"heard nothing from the controller for {FROZEN_S:g} s")
            if heartbeat.due():
                self.report(self.status())
            self._send()
        self.report(self.status())
        self._send()
        self._inbox.socket.close(linger=500)

    def _take(self, order: Order) -> None:
        if isinstance(order, orders.Mute | orders.Finish):
            self.is_realtime = False  # the controller waits for the answer
        if isinstance(order, orders.Mute):
            self._mute_soon()
        elif not isinstance(order, orders.Beat):
            self._orders.put(order)
        if isinstance(order, orders.Configure) and self.is_ready_for(order.scenario):
            # Workers read their orders after taking samples and before using them, so queued is as good as done.
            self.report(reports.Configured(order.config))

    def _send(self) -> None:
        while self._controller and self._reports:
            count = min(len(self._reports), reports.MOST_IN_A_LIST)
            batch = [self._reports.popleft() for _ in range(count)]
            self._is_streaming = self._is_streaming or any(isinstance(report, reports.Ready) for report in batch)
            self._inbox.send(self._controller, batch)
