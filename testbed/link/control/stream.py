"""A run's workers and the frames that flow through them: starting, granting, counting, retuning and ending."""

import time
from collections.abc import Callable, Generator
from pathlib import Path

import msgspec

from drivers.radio import Side
from dsp.frame.layout import CONFIG_NUMBERS, FRAME_NUMBERS
from testbed.errors import InputError, LinkError
from testbed.link.control.health import HealthMonitor
from testbed.link.control.matcher import FrameMatcher
from testbed.link.control.monitor import Monitor
from testbed.link.control.plugins import NodePlugins
from testbed.link.control.run_log import RunLog
from testbed.link.control.schedule import Schedule
from testbed.link.control.steps import Steps
from testbed.link.control.transit import Transit
from testbed.link.control.workers import Workers
from testbed.link.processes import Every, Watchdog
from testbed.link.telemetry import Role
from testbed.link.topology import Topology
from testbed.link.wire import orders, reports
from testbed.link.wire.reports import Report, Sent
from testbed.link.wire.sockets import Sockets
from testbed.plugins import records
from testbed.runlog.accounting import GapFiller
from testbed.runlog.records import FrameRow
from testbed.runlog.summary import release
from testbed.scenario import Scenario, describe

COMPILING = "compiling the signal-processing kernels: only the first run that needs them does it"
_FLUSH_S = 0.25
"""How often the run folder is written, and so the most that a crash can cost."""
_STALL_S = 15.0
"""With no samples from the emulator for this long, its connection is taken to be blocked."""
_HELD_SAMPLES = 200
"""What the emulator's filters may hold back, which takes long to fill at a very low sample rate."""
_LAST_REPORTS_S = 0.3
"""What a worker is given for its last reports when the run cannot end in order."""
_STRAY_WARNING_S = 10.0


class Stream:
    """`failure` is the first thing that went wrong, and `deadline` is when waiting for an orderly end must stop."""

    def __init__(self, run_log: RunLog, pool: Sockets, scratch: Path, *, transmit: bool) -> None:
        self._run_log = run_log
        self._transmit = transmit
        self.schedule = Schedule(run_log.first_segment())
        self.workers = Workers(pool, scratch)
        self.health_monitor = HealthMonitor()
        self.monitor = Monitor(self.schedule.latest)
        self.topology = Topology.of(self.schedule.latest.scenario)
        self.matcher = FrameMatcher(self.schedule, emulated=self.topology.emulated)
        self.transit = Transit(self.schedule.latest.scenario)
        self.failure: InputError | LinkError | None = None
        self.deadline: float | None = None
        self.recording: str | None = None
        self.point_ends: dict[int, int] = {}
        """For each sweep point that is over, the frame that ended it."""
        self.replayed = False
        self._muted = self._said_compiling = False
        self._granted = self._first_config = self._strays = 0
        self._earlier_s = 0.0
        self._since_s: float | None = None
        self._gaps = GapFiller()
        self._nodes: dict[Role, NodePlugins] = {}
        self._progress, self._stall = (0, 0), Watchdog()
        self._flush_due, self._stray_due = Every(_FLUSH_S), Every(_STRAY_WARNING_S)

    @property
    def elapsed_s(self) -> float:
        """The time spent streaming, which leaves out starting the workers."""
        return self._earlier_s + (time.monotonic() - self._since_s if self._since_s is not None else 0.0)

    @property
    def streaming(self) -> bool:
        return self._since_s is not None

    @property
    def horizon(self) -> int:
        """Frames below this may be planned now."""
        if self.topology.realtime:
            return self.matcher.sent + self.schedule.latest.realtime_window
        return self.matcher.settled + self.schedule.latest.free_window

    def open(self, *, record: bool) -> Steps:
        """Start workers for the latest configuration, and wait until all are ready or the run is told to end."""
        segment = self.schedule.latest
        scenario = segment.scenario
        scenario = msgspec.structs.replace(scenario, run=msgspec.structs.replace(scenario.run, record=record))
        self.topology = Topology.of(scenario)
        self.matcher = FrameMatcher(self.schedule, emulated=self.topology.emulated)
        self.transit = Transit(scenario)
        self.health_monitor.carry_over()
        self._run_log.payload.carry_over()
        self._nodes.clear()
        plugins = records(self._run_log.scenario, scenario)
        earlier_samples = self.health_monitor.samples
        self._granted, self._first_config = segment.first, segment.config
        setup = orders.Setup("rx", release(), scenario, segment.config, segment.first, self._transmit, plugins=plugins)
        if scenario.channel.replay and scenario.radio_side("tx").node and not self.topology.emulated:
            setup = msgspec.structs.replace(
                setup, replay_sha256=self._run_log.replayed.get(scenario.channel.replay, "")
            )
        self.workers.start(setup, self._run_log.writer.folder)
        yield from self.until(lambda: self.workers.ready or self.deadline is not None)
        if scenario.uses_hardware("rx"):  # a radio takes a while to start streaming, and would miss the first frames
            yield from self.until(lambda: self.health_monitor.samples > earlier_samples or self.deadline is not None)
        if self.deadline is None:
            self._since_s = time.monotonic()
            self.workers.keyed = self.topology.radiates
            pids = {role: worker.handle.pid for role, worker in self.workers.by_role.items()}
            self._run_log.log("info", "ready", "on air" if self.workers.keyed else "streaming", pids=pids)

    def grant(self) -> None:
        limit = self.schedule.grantable(self.workers.acknowledged)
        if limit > self._granted and self.deadline is None:
            self._granted = limit
            self.workers.send(orders.Grant(limit), "tx")

    def until(self, condition: Callable[[], object]) -> Steps:
        """Wait, but not past the deadline."""
        while not condition() and (self.deadline is None or time.monotonic() < self.deadline):
            yield

    def play_out(self) -> Steps:
        """Wait until TX has sent every frame that is planned."""
        while self.matcher.sent < self.schedule.planned and self.deadline is None:
            self.grant()
            yield

    def retune(self, sides: list[Side], old: Scenario, new: Scenario) -> Steps:
        """Retune while no frame is on its way, so that none meets both settings. A refusal undoes it all."""
        yield from self.play_out()
        yield from self.until(lambda: self.matcher.settled == self.matcher.sent)
        for done, side in enumerate(sides):
            refusal = yield from self._tune(side, new)
            if refusal:
                for earlier in sides[:done]:
                    yield from self._tune(earlier, old)
                raise InputError(refusal)

    def close(self) -> Steps:
        """End the stream, give every frame its row, and see the workers gone."""
        if self.streaming:
            if "tx" in self.workers.by_role:
                self.workers.send(orders.Finish(), "tx")
                yield from self.until(lambda: self.workers["tx"].ended and self.matcher.settled == self.matcher.sent)
            spans = self.schedule.spans(self._first_config, self.matcher.sent)
            self.workers.send(orders.Finish({config % CONFIG_NUMBERS: span for config, span in spans.items()}), "rx")
            self.deadline = self.deadline and max(self.deadline, time.monotonic() + _LAST_REPORTS_S)
            yield from self.until(lambda: self.workers["rx"].ended or self.workers["rx"].exited)
            self._earlier_s, self._since_s = self.elapsed_s, None
        # A stop does not wait for a slow plug-in, and the frames that RX never got to say nothing of the channel.
        status = "skipped" if self.health_monitor.in_plugin and not self.failure else "missed"
        self.workers.terminate()
        while self.workers.alive:
            yield
        self.recording = None
        unreceived = 0
        for row, sent in self.matcher.flush(status):
            self._count(row, sent, measured=False)
            unreceived += not row.received
        if unreceived:
            message = f"{unreceived} frames were still on their way when the link ended, and count as {status}"
            self._run_log.log("warning", "cut short", message, frames=unreceived)

    def check_nodes(self, scenario: Scenario) -> None:
        """Warn of a plug-in of this scenario that a node has other code for. Raises InputError if it has none."""
        for record, warning in [each for node in self._nodes.values() for each in node.differing(scenario)]:
            if self._run_log.writer.add_plugin(record):
                self._run_log.warn("plug-in", warning)

    def end_within(self, seconds: float) -> None:
        self.deadline = min(self.deadline or float("inf"), time.monotonic() + seconds)

    def mute(self) -> None:
        self._muted = True
        self.workers.send(orders.Mute(), self.topology.holder("tx"))

    def fail(self, error: InputError | LinkError) -> None:
        self._run_log.log("error", "failure", str(error))
        self.failure = self.failure or error
        self.mute()
        self.end_within(_LAST_REPORTS_S)

    def pump(self) -> None:
        """Take in all that the workers have said."""
        first = self._run_log.accounts.last is None
        for role, report in self.workers.receive():
            self._take(role, report)
        for row, sent in self.matcher.settle():
            self._count(row, sent, measured=not self._muted)
        if self._flush_due.due() or (first and self._run_log.accounts.last):
            for kind, message in self.health_monitor.warnings():
                self._run_log.log("warning", kind, message)
            try:
                self._run_log.writer.flush()
            except OSError as error:
                if not self.failure:
                    self.fail(LinkError(f"cannot write to {self._run_log.writer.folder}: {error.strerror}"))

    def _tune(self, side: Side, scenario: Scenario) -> Generator[None, None, str | None]:
        holder = self.workers[self.topology.holder(side)]
        if self.deadline is None:
            self.workers.send(orders.Tune(side, scenario.radio_settings(side)), holder.handle.role)
            yield from self.until(lambda: isinstance(holder.answer, reports.Tuned))
        if self.deadline is None and isinstance(holder.answer, reports.Tuned):
            return holder.answer.refusal
        return "the run is ending"

    def _take(self, role: Role, report: Report) -> None:
        run_log = self._run_log
        match report:
            case reports.Sent():
                self.transit.add_sent(report.frame)
                self.matcher.add_sent(report, self.health_monitor.rx_clock_s + self.transit.seconds)
            case reports.Heard():
                self._add_received(report.row)
            case reports.Estimated() if run_log.saver:
                run_log.saver.add(report.frame)
            case reports.Passed():
                self.matcher.add_passed(report)
                self.replayed = report.frame == FRAME_NUMBERS
                self._check_flow()
            case reports.Status():
                self.health_monitor.add(role, report, streaming=self.streaming or self.workers[role].handle.terminating)
            case reports.Shown():
                self._show(report)
            case reports.Diagnosed():
                self.health_monitor.no_lock = report.no_lock
            case reports.Plugins() if role != "air":
                self._nodes[role] = NodePlugins(role, self.workers[role].handle.name, report.loaded)
                try:
                    self.check_nodes(run_log.scenario)
                except InputError as error:
                    self.fail(error)
            case reports.Payload():
                if not run_log.payload.add(role, report.report):
                    run_log.log("warning", "rejected", f"{role.upper()} sent a malformed report on the payload")
            case reports.Compiling() if not self._said_compiling:
                self._said_compiling = True
                run_log.log("info", "compiling", COMPILING)
            case reports.Tuned(side=side, tuning=tuning) if tuning:
                run_log.radios[side] = tuning.actual
                if tuning.actual:
                    run_log.log(
                        "info", "radio", f"{side.upper()} reads back {describe(tuning.actual)}", **{side: tuning}
                    )
                for warning in tuning.warnings:
                    run_log.log("warning", "radio", warning)
            case reports.Recording(path=path) if path != self.recording:
                self.recording = path
                run_log.recordings += [path] if path else []
                run_log.log(
                    "info", "recording", f"recording to {path}" if path else "the recording has ended", path=path
                )
            case reports.Notice(kind="signal"):
                run_log.warn(report.kind, report.message)
            case reports.Notice():
                run_log.log(report.level, report.kind, report.message)
            case reports.Failed():
                self.fail(InputError(report.message) if report.cause == "input" else LinkError(report.message))

    def _check_flow(self) -> None:
        """RX is free to take samples. If the emulator's do not reach it, every process would wait for ever."""
        progress = self.matcher.sent, self.health_monitor.samples
        is_waiting = self.matcher.settled < self._granted and not self.health_monitor.in_plugin
        if progress != self._progress or not self.topology.emulated or not is_waiting:
            self._progress = progress
            self._stall.feed()
        elif self._stall.silent_s() > _STALL_S + _HELD_SAMPLES / self.schedule.latest.scenario.radio_rate_hz:
            self._stall.feed()
            advice = "with nodes, the emulator's samples need a second TCP port on each, which a firewall may block"
            self.fail(LinkError(f"no samples have reached RX for {_STALL_S:g} s: {advice}"))

    def _add_received(self, row: FrameRow) -> None:
        self.health_monitor.locked |= row.received  # sooner than RX's next status would say so
        self.transit.add_received(row.frame)
        if self.topology.replay:
            for each in self._gaps.rows_through(row):
                self._count(each, None, measured=False)
        elif not self.matcher.add_received(row):
            self._strays += 1
            if self._stray_due.due():
                message = (
                    f"frame {row.frame} was heard when it was not on its way, and is not counted ({self._strays} so "
                    "far): it came too late, or from another transmitter"
                )
                self._run_log.log("warning", "stray", message)

    def _show(self, report: reports.Shown) -> None:
        if report.spectrum:
            self.monitor.add_spectrum(report.spectrum, self.health_monitor.clipped_share())
        if view := report.view:
            segment = self.schedule.at(view.frame)
            injected = self.topology.emulated or segment.scenario.injects_channel
            self.monitor.add_view(view, segment, injected=injected and not segment.scenario.channel.replay)
            self._run_log.writer.paths(view.frame, view.paths)

    def _count(self, row: FrameRow, sent: Sent | None, *, measured: bool) -> None:
        """A frame that the end of the link may have cost is not `measured`: it says nothing of a sweep's point."""
        segment = self.schedule.at(row.frame)
        if self._run_log.add_row(row, sent, segment.point if measured else None) and segment.point is not None:
            self.point_ends[segment.point] = row.frame
        self.monitor.add_row(row, sent, segment)
