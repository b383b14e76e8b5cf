"""One run, from its first frame to its summary: what is sent when, and why it ends."""

import contextlib
import os
import traceback
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from drivers.radio import Side
from dsp.frame.layout import FRAME_NUMBERS
from dsp.plugins.errors import PluginError
from testbed.channel.coverage import check_replays
from testbed.errors import InputError, LinkError, describe_plugin_error
from testbed.experiment import Point, Timeline
from testbed.link.control.payload import check_payload
from testbed.link.control.plugins import check_waveforms
from testbed.link.control.run_log import RunLog
from testbed.link.control.steps import Steps, in_background
from testbed.link.control.stream import Stream
from testbed.link.handover import PayloadOptions
from testbed.link.telemetry import ProcessStatus, Progress, RunState, Telemetry
from testbed.link.topology import Topology
from testbed.link.wire import orders, reports
from testbed.link.wire.sockets import Sockets
from testbed.runlog.summary import software_versions
from testbed.scenario import KEYS, Scenario, differences, scenario_warnings, with_changes
from testbed.scenario.changes import point_scenario, sweep_grid
from testbed.scenario.checks import states

STOP_S = 3.0
"""How long a stop waits for the frames on their way, beyond their time in radios' queues."""
_SILENCE_S = 0.5
"""The same, once TX has been silenced."""
_SHOWN_POINTS = 500
_CONTROLLERS_KEYS = ("name", "description", "run.frames", "run.duration_s", "run.endless_in_tui", "sweep.", "expect.")
"""No worker reads these, so a sweep can change them without new workers."""
_LONG_LISTS = ("expectations", "points", "configurations")


@dataclass
class Request:
    """A change by hand, waiting for its turn."""

    changes: Mapping[str, Any]
    read_files: bool
    done: bool = False
    refusal: str | None = None


class Run:
    """Call `step` whenever a worker has spoken, and several times a second, until `active` is False."""

    def __init__(
        self, run_log: RunLog, pool: Sockets, scratch: Path, payload: PayloadOptions, *, transmit: bool
    ) -> None:
        self._payload = payload
        self.run_log = run_log
        self.stream = Stream(run_log, pool, scratch, transmit=transmit)
        self.active = True
        self._schedule = self.stream.schedule
        self._timeline = Timeline(run_log.scenario)
        self._requests: deque[Request] = deque()
        self._ending = self._closing = False
        self._stopped_by: str | None = None
        self._summary: dict[str, Any] | None = None
        self._warned: set[str] = set()
        self._steps = self._execute()

    def step(self) -> None:
        if not self._closing:
            self.stream.pump()
        next(self._steps, None)

    def stop(self, reason: str, *, silence: bool = False) -> None:
        if self._closing:
            return
        if silence:
            self.stream.mute()
        if self.stream.deadline is None or silence:
            self._stopped_by = reason
            self.run_log.log("info", "silence" if silence else "stop", f"stopping: {reason}")
        self.stream.end_within(_SILENCE_S if silence else STOP_S + self.stream.transit.seconds)

    def change(self, changes: Mapping[str, Any], *, read_files: bool) -> Steps:
        if self.run_log.sweep.total:
            raise InputError("no key can be changed by hand during a sweep: it would spoil the point being measured")
        if self.stream.topology.replay:
            raise InputError("no key can be changed during a replay: use `gocdm decode FILE --set KEY=VALUE`")
        request = Request(changes, read_files)
        self._requests.append(request)
        while not request.done and not self._ending:
            yield
        if request.refusal or not request.done:
            raise InputError(request.refusal or "the run is ending, so no frame is left to change")

    def record(self, on: bool) -> Steps:
        stream = self.stream
        yield from stream.until(lambda: stream.streaming or self._ending)
        if self._ending or stream.deadline:
            raise InputError("the run is ending, so there is nothing to record")
        rx = stream.workers["rx"]
        stream.workers.send(orders.Record(on), "rx")
        yield from stream.until(lambda: isinstance(rx.answer, reports.Recording) or rx.exited)
        if stream.failure:
            raise LinkError(str(stream.failure))

    def reset(self) -> None:
        self.stream.monitor.show(self.stream.monitor.segment)
        self.run_log.log("info", "reset", "the live counters were reset")

    def telemetry(self) -> Telemetry:
        stream, last = self.stream, self.run_log.accounts.last
        return Telemetry(
            state=self._state(),
            plan=self.run_log.scenario,
            folder=str(self.run_log.writer.folder),
            error=str(stream.failure) if stream.failure else None,
            error_cause="input" if isinstance(stream.failure, InputError) else "link",
            processes={
                role: ProcessStatus(
                    each.state, each.handle.pid, each.handle.node, stream.health_monitor.load(role), each.compiled
                )
                for role, each in reversed(stream.workers.by_role.items())
            },
            on_air=stream.workers.keyed,
            locked=stream.streaming and stream.health_monitor.locked,
            no_lock=stream.health_monitor.no_lock,
            recording=stream.recording,
            elapsed_s=stream.elapsed_s,
            air_time_s=last.time_s + self._schedule.at(last.frame).frame_s if last else 0.0,
            totals=self.run_log.accounts.total.counts,
            rx_load=stream.health_monitor.rx_load(),
            health=stream.health_monitor.health,
            progress=self._progress(),
            events=list(self.run_log.writer.recent.copy()),
            summary=self._summary,
            payload=self.run_log.payload.reports.get("rx"),
            **stream.monitor.fields(),
        )

    def _execute(self) -> Steps:
        run_log, stream = self.run_log, self.stream
        scenario = run_log.scenario
        verb = "resuming" if run_log.resumed else "starting"
        message = f"{verb} {scenario.name} in {run_log.writer.folder}"
        run_log.log("info", "start", message, software=software_versions(), pid=os.getpid())
        try:
            self._warn((yield from in_background(lambda: self._warnings_of(scenario))))
            if scenario.plugins_used():
                yield from in_background(lambda: check_waveforms(state for _, state in states(scenario)))
            if run_log.sweep.total:
                yield from self._sweep()
            else:
                yield from stream.open(record=scenario.run.record)
                yield from self._replay() if stream.topology.replay else self._plain()
            self._ending = True
            yield from stream.play_out()
        except (InputError, LinkError) as error:
            stream.fail(error)
        except PluginError as error:
            stream.fail(LinkError(describe_plugin_error(error)))
        except Exception:  # a fault of ours must still end with a silent radio and a whole folder
            stream.fail(LinkError(f"the controller crashed:\n{traceback.format_exc()}"))
        self._ending = True
        yield from stream.close()
        self._closing = True
        yield from in_background(self._close_run_log)
        self.active = False

    def _plain(self) -> Steps:
        stream, schedule = self.stream, self._schedule
        while stream.deadline is None and self._share_of_limit(schedule.planned, schedule.planned_s) < 1:
            if self._requests:
                yield from self._serve(self._requests.popleft())
            elif schedule.planned < stream.horizon:
                if due := self._timeline.due(schedule.latest.scenario, schedule.planned, schedule.planned_s):
                    with contextlib.suppress(InputError):  # it has been logged, and the link carries on
                        yield from self._change(due, "timeline")
                schedule.planned += 1
            else:
                stream.grant()
                yield

    def _replay(self) -> Steps:
        yield from self.stream.until(lambda: self.stream.replayed or self.stream.deadline or self._share_counted() >= 1)

    def _sweep(self) -> Steps:
        """Each point's frames follow straight on from the last point's, whose fate may not be known yet."""
        stream, schedule, sweep = self.stream, self._schedule, self.run_log.sweep
        if sweep.point is None:
            return
        first, counted = sweep.point.index, sweep.results[-1].counts.frames_sent
        self.run_log.add_change(schedule.latest, dict(sweep.point.values), "sweep")
        yield from stream.open(record=self.run_log.scenario.run.record)
        for index, values in list(enumerate(sweep_grid(self.run_log.scenario)))[first:]:
            point = Point(index, values, point_scenario(self.run_log.scenario, values))
            if index > first and stream.deadline is None:
                yield from self._switch(point.scenario, "sweep", index)
            end = schedule.planned + point.frame_limit[0] - (counted if index == first else 0)
            while stream.deadline is None and schedule.planned < end:
                if index in stream.point_ends:
                    overrun = 0 if stream.topology.realtime else schedule.latest.free_window
                    end = min(end, stream.point_ends[index] + overrun)
                schedule.planned = max(schedule.planned, min(end, stream.horizon))
                if schedule.planned < end:
                    stream.grant()
                    yield

    def _serve(self, request: Request) -> Steps:
        try:
            yield from self._change(request.changes, "hand", read_files=request.read_files)
            if self._schedule.latest is not self.stream.monitor.segment:
                self.stream.monitor.show(self._schedule.latest)
        except InputError as error:
            request.refusal = str(error)
        request.done = True

    def _change(self, changes: Mapping[str, Any], cause: str, *, read_files: bool = False) -> Steps:
        old = self._schedule.latest.scenario
        try:
            new = with_changes(old, changes, read_files=read_files)
            fixed = [name for name in differences(old, new) if not KEYS[name].live]
            if cause == "hand" and (fixed or new.sweep != old.sweep):
                name = fixed[0] if fixed else "the sweep"
                raise InputError(f"{name} cannot change while the link runs: start a new run with it")
            if new != old:
                yield from self._check(new)
                warnings = self._warnings_of(new)
                yield from self._switch(new, cause)
                self._warn(warnings)
        except InputError as error:
            self.run_log.log("warning", "refused", f"a change was refused: {error}", cause=cause)
            raise

    def _check(self, new: Scenario) -> Steps:
        """Refuse a change that would make a worker fail."""
        check_payload(self._payload, [new])
        if new.plugins_used():
            try:
                yield from in_background(lambda: check_waveforms([new]))
            except PluginError as error:
                raise InputError(describe_plugin_error(error)) from None
            self.stream.check_nodes(new)

    def _switch(self, new: Scenario, cause: str, point: int | None = None) -> Steps:
        """Put `new` in force from the first frame that is not yet planned."""
        stream, old = self.stream, self._schedule.latest.scenario
        Topology.of(new)
        changes = differences(old, new)
        restart = any(not KEYS[name].live and not name.startswith(_CONTROLLERS_KEYS) for name in changes)
        recording = stream.recording is not None
        sides: list[Side] = ["rx", "tx"]
        sides = [s for s in sides if new.uses_hardware(s) and new.radio_settings(s) != old.radio_settings(s)]
        if restart:
            yield from stream.play_out()
            yield from stream.close()
        elif sides:
            try:
                yield from stream.retune(sides, old, new)
            except InputError:
                if stream.deadline is None or cause == "hand":
                    raise
        if stream.deadline is not None:
            return
        segment = self._schedule.switch(new, point)
        self.run_log.add_change(segment, changes, cause)
        if restart:
            yield from stream.open(record=recording)
        else:
            stream.workers.send(orders.Configure(segment.config, segment.first, new, starts_point=point is not None))

    def _warnings_of(self, scenario: Scenario) -> list[str]:
        """Raises InputError if a measured channel does not cover it."""
        of_files = [] if self.stream.topology.replay else check_replays(scenario, is_running=True)
        return scenario_warnings(scenario) + of_files

    def _warn(self, warnings: list[str]) -> None:
        for warning in warnings:
            if warning not in self._warned:
                self.run_log.log("warning", "scenario", warning)
        self._warned = set(warnings)

    def _share_of_limit(self, frames: int, air_time_s: float) -> float:
        run = self.run_log.scenario.run
        by_time = round(air_time_s / run.duration_s, 12) if run.duration_s else 0.0
        return max(frames / (run.frames or FRAME_NUMBERS), by_time)

    def _share_counted(self) -> float:
        accounts = self.run_log.accounts
        end_s = accounts.last.time_s + self._schedule.at(accounts.last.frame).frame_s if accounts.last else 0.0
        return min(self._share_of_limit(accounts.total.frames, end_s), 1.0)

    def _progress(self) -> Progress:
        sweep, run, timeline = self.run_log.sweep, self.run_log.scenario.run, self._timeline
        if sweep.total:
            return Progress(sweep.fraction, sweep.results[-_SHOWN_POINTS:], sweep.total)
        fraction = self._share_counted() if run.frames or run.duration_s else None
        return Progress(fraction, steps_done=timeline.steps_done, steps_total=timeline.steps_total)

    def _state(self) -> RunState:
        if not self.active:
            return "failed" if self.stream.failure else "finished"
        if self.stream.deadline is not None or (self._ending and not self.stream.streaming):
            return "stopping"
        return "running" if self.stream.streaming else "starting"

    def _close_run_log(self) -> None:
        run_log, stream = self.run_log, self.stream
        for kind, message in stream.health_monitor.warnings(final=True):
            run_log.log("warning", kind, message)
        summary = run_log.summary(
            stream.health_monitor.health,
            stream.health_monitor.samples,
            stream.elapsed_s,
            sent_known=not stream.topology.replay,
        )
        state = "failed" if stream.failure else "stopped" if self._stopped_by else "finished"
        summary |= {
            "state": state,
            "reason": str(stream.failure) if stream.failure else self._stopped_by,
            "cpu_s": stream.health_monitor.cpu_s,
        }
        for verdict in summary["expectations"]:
            run_log.log("info" if verdict.passed else "error", "expectation", verdict.message)
        received, missed = summary["frames_received"], summary["frames_missed"]
        skipped = f", {summary['frames_skipped']} skipped" if summary["frames_skipped"] else ""
        run_log.log("info", "end", f"{state}: {received} frames received, {missed} missed{skipped}")
        summary |= {key: summary.pop(key) for key in _LONG_LISTS}  # people read the top of the file
        try:
            run_log.writer.close(summary)
        except OSError as error:
            stream.failure = stream.failure or LinkError(f"cannot write to {run_log.writer.folder}: {error.strerror}")
            summary |= {"state": "failed", "reason": str(stream.failure)}
        self._summary = msgspec.to_builtins({key: value for key, value in summary.items() if key not in _LONG_LISTS})
