"""The RX process: the same receiver behind every back end, and a report on each frame that it finds."""

import math
import time
from collections import deque
from collections.abc import Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
import zmq

from dsp.arrays import ComplexArray
from dsp.condition.search import Carrier
from dsp.frame.layout import CONFIG_NUMBERS, FRAME_NUMBERS
from dsp.receive.results import ReceivedFrame
from dsp.receive.warm_up import warm_up
from testbed.channel.estimates import FrameEstimate
from testbed.link import handover
from testbed.link.processes import Every
from testbed.link.telemetry import Health
from testbed.link.topology import Topology
from testbed.link.wire import orders, reports
from testbed.link.workers import display, input_queue, radios
from testbed.link.workers.control_channel import ControlChannel
from testbed.link.workers.kernels import compile_with_progress, load_kernels, sets_for
from testbed.link.workers.no_lock import NoLockWatch
from testbed.link.workers.payload import PayloadSink
from testbed.link.workers.plugin_process import PluginProcesses
from testbed.link.workers.replay import ReplayAudit
from testbed.link.workers.streams import NO_SAMPLES, IqInput, Pacer, listen_for_air
from testbed.recording import Recorder
from testbed.recording.receiving import Frames, Reception
from testbed.runlog.causes import signal_offset_hz, tuning_warnings
from testbed.runlog.folder import new_recording
from testbed.scenario import Scenario
from testbed.scenario.rates import least_rate_hz

DISPLAY_S = 0.2
_SEARCHED_HZ = 2.5e6
"""The samples a second in which a lost signal is sought. That takes about a quarter of a core."""
_ONE_CORE_HZ = 4e6
"""Above this rate one core may not keep up, and the queue would overflow while helpers start. So they start first."""
_MOST_WAIT_S = 1.0
"""In real time, a frame that has waited this long for a slow plug-in is skipped, so that figures stay fresh and a run
ends promptly."""
_BEHIND_S = 0.25
"""A frame that waits for longer than this is held up by the plug-in, and is not merely on its way through it."""
_POLL_S = 0.02


class _Mark(NamedTuple):
    """Where an arrival ended in the receiver's stream, which runs at the link's rate."""

    end: int
    clock_s: float
    frame: int | None


def _load(control: ControlChannel, sets: frozenset[str]) -> None:
    compile_with_progress(control, sets)
    load_kernels(control, lambda: warm_up(sets))


def serve(control: ControlChannel, setup: orders.Setup) -> None:
    with ExitStack() as stack:
        processes = None
        # Any plug-in that is loaded counts, since a live change may bring it in.
        if handover.has_plugins(control.scratch) and Topology.of(setup.scenario).realtime:
            is_planned = any(record.kind != "waveform" for record in setup.plugins)
            count = (setup.scenario.receiver.workers or 1) * is_planned
            processes = stack.enter_context(closing(PluginProcesses(control.scratch, count)))
        _load(control, sets_for(setup.scenario))
        if processes:
            processes.wait_until_ready()
        spec = handover.read_payload(control.scratch).receive
        sink = stack.enter_context(closing(PayloadSink(control, spec))) if spec else None
        with closing(ReceiverWorker(control, setup, sink, may_skip=processes is not None)) as worker:
            worker.run()


class ReceiverWorker:
    def __init__(
        self, control: ControlChannel, setup: orders.Setup, sink: PayloadSink | None, *, may_skip: bool
    ) -> None:
        self._control = control
        self._sink = sink
        self._setup = setup
        scenario = setup.scenario
        self._index = self._samples = self._dropped = 0
        self._busy_s = 0.0
        self._has_air_rate = False
        self._marks: deque[_Mark] = deque()
        self._recorder: Recorder | None = None
        self._recorded_all = False
        self._sent: dict[int, tuple[int, int]] = {}
        self._spectrum_due, self._view_due = Every(DISPLAY_S), Every(DISPLAY_S)
        self._recent: ComplexArray = NO_SAMPLES
        self._unshown: ReceivedFrame | None = None
        self._said: set[str] = set()
        self._tuned: Carrier | None = None

        self._topology = topology = Topology.of(scenario)
        self._has_plugins = handover.has_plugins(control.scratch)
        self._may_skip = may_skip
        self._is_behind = False
        rate_hz, centre_hz = least_rate_hz(scenario, "rx"), None
        if setup.wired:
            endpoint, address = listen_for_air(control, setup, zmq.PULL)
            source = input_queue.from_air(IqInput(control, endpoint))
        else:
            radio = radios.open_sides(control, setup, "rx")
            rate_hz, centre_hz = radios.rate_hz(radio, setup, "rx"), radio.tunings["rx"].actual.get("frequency_hz")
            pacer = Pacer(control, rate_hz) if topology.replay and topology.realtime else None
            source, address = input_queue.from_radio(radio, pacer), ""
        self._file_centre_hz = float(centre_hz) if centre_hz and topology.replay else None
        self._listen_at(rate_hz, {setup.config % CONFIG_NUMBERS: scenario})
        self._loaded = sets_for(scenario)
        control.status, control.is_ready_for = self._status, lambda changed: sets_for(changed) <= self._loaded
        if scenario.run.record and not topology.shared:  # air says with its first samples what their rate is
            self._record(True)
        self._input = input_queue.InputQueue(control, source, scenario, rate_hz, realtime=topology.realtime)
        control.report(reports.Ready(address))

    def run(self) -> None:
        ended = False
        while True:
            # A plug-in's exception would take the frames before it in the same push with it.
            arrivals = [] if ended else self._input.take(several=not self._has_plugins)
            for order in self._control.orders(0.05 if ended else 0):
                if isinstance(order, orders.Finish):
                    self._sent = order.sent
                    self._flush()
                    self._end_recording()
                    return
                self._handle(order)
            if arrivals:
                self._process(arrivals)
                if ended := arrivals[-1].ends:
                    self._flush()
                    self._control.report(reports.Passed(FRAME_NUMBERS, time.monotonic()))

    def close(self) -> None:
        """It does not wait for the receiver's threads, which a plug-in may keep for long: they end with the process."""
        self._end_recording()
        self._no_lock.close()
        if self._reception.helpers:
            self._reception.helpers.stop()

    def _listen_at(self, rate_hz: float, scenarios: dict[int, Scenario]) -> None:
        self._rate_hz, self._scenario, topology = rate_hz, [*scenarios.values()][-1], self._topology
        stride = math.ceil(rate_hz / _SEARCHED_HZ) if topology.realtime and not topology.replay else 1
        self._reception = Reception(
            scenarios, rate_hz, self._expected_offset_hz(), search=True, stride=stride, may_skip=self._may_skip
        )
        self._no_lock = NoLockWatch(self._control, rate_hz, is_file=topology.replay)
        self._replay = ReplayAudit(self._reception.scenarios, rate_hz) if topology.replay else None
        if (helpers := self._reception.helpers) and topology.realtime and self._scenario.radio_rate_hz > _ONE_CORE_HZ:
            helpers.start()
            helpers.wait_until_ready()

    def _set_air_rate(self, rate_hz: float) -> None:
        """The first samples have come from a radio that air holds, which may not do the rate that was asked of it."""
        if rate_hz != self._rate_hz:
            self.close()
            self._reception.close()
            self._listen_at(rate_hz, self._reception.scenarios)
        if self._setup.scenario.run.record:
            self._record(True)

    def _expected_offset_hz(self) -> float:
        is_tuned = self._scenario.uses_hardware("rx")
        centre_hz = self._scenario.radio_side("rx").frequency_hz if is_tuned else self._file_centre_hz
        return signal_offset_hz(self._scenario, centre_hz, self._rate_hz)

    def _handle(self, order: orders.Order) -> None:
        match order:
            case orders.Configure(scenario=scenario):
                if missing := sets_for(scenario) - self._loaded:
                    _load(self._control, missing)
                    self._loaded |= missing
                self._control.report(reports.Configured(order.config))  # in case we were not ready when it came
                config = order.config % CONFIG_NUMBERS
                self._scenario = scenario
                self._reception.configure(config, scenario)
                self._report(self._reception.expect(self._expected_offset_hz()))
                if self._recorder:
                    self._recorder.configure(config, scenario)
            case orders.Tune():
                radios.retune(self._control, self._setup, order)
            case orders.Record():
                self._record(order.on)

    def _process(self, arrivals: list[input_queue.Arrival]) -> None:
        """Only the first may follow a gap."""
        started_s, first = time.perf_counter(), arrivals[0]
        if not self._has_air_rate and (rate_hz := max(arrival.rate_hz or 0 for arrival in arrivals)):
            self._has_air_rate = True
            self._set_air_rate(rate_hz)
        if first.gap is not None:
            self._index += first.gap
            self._dropped += first.dropped
            if self._recorder:
                self._recorder.gap(first.gap, first.dropped)
            self._report(self._reception.skip(first.gap))
        conditioner = self._reception.conditioner
        for arrival in arrivals:
            self._index += len(arrival.samples)
            if len(arrival.samples) or arrival.gap is not None:
                self._marks.append(_Mark(round(self._index * conditioner.ratio), arrival.clock_s, arrival.frame))
        samples = np.concatenate([arrival.samples for arrival in arrivals]) if arrivals[1:] else first.samples
        if len(samples):
            if self._recorder:
                self._recorder.write(samples)
            self._show_spectrum(samples)
            if self._reception.receiver.locked:
                self._no_lock.note_header()
            self._no_lock.add_samples(samples, self._scenario, self._reception.tuned)
            if self._replay:
                self._replay.add_samples(samples)
        self._report(self._push(samples))
        frame = self._passed_frame()
        clock_s = self._marks[0].clock_s if self._is_decoding() else arrivals[-1].clock_s
        self._control.report(reports.Passed(frame, clock_s - conditioner.held_s))
        self._samples += len(samples)
        self._busy_s += time.perf_counter() - started_s

    def _push(self, samples: ComplexArray) -> Frames:
        self._reception.receiver.backlog = self._input.backlog
        if not self._may_skip:
            self._is_behind = self._has_plugins  # at free pace, frames always wait for RX
            frames = self._reception.push(samples)
            self._is_behind = False
            return frames
        waited_s = 0.0
        if self._is_decoding():
            self._no_lock.note_lock()
            waited_s = time.monotonic() - self._marks[0].clock_s - 2 * self._scenario.frame_duration_s
        if waited_s > _MOST_WAIT_S:
            self._reception.receiver.skip_waiting()
        self._is_behind = waited_s > _BEHIND_S
        return self._reception.push(samples)

    def _is_decoding(self) -> bool:
        """Whether frames are with other threads, the oldest of them having arrived at the first mark."""
        return self._may_skip and self._reception.receiver.busy and bool(self._marks)

    def _passed_frame(self) -> int | None:
        """The frame that the emulator was passing at the last point that the receiver has left behind."""
        frame, settled = None, self._reception.receiver.settled
        while self._marks and self._marks[0].end <= settled:
            frame = self._marks.popleft().frame
        return frame

    def _flush(self) -> None:
        if self._may_skip:
            self._report(self._reception.skip(0))
            while self._is_decoding():
                self._control.halted.wait(_POLL_S)
                self._control.check()
                self._report(self._push(NO_SAMPLES))
                self._passed_frame()
        self._is_behind = self._has_plugins and not self._may_skip
        self._report(self._reception.flush())
        self._is_behind = False
        self._show_frame()
        self._no_lock.finish(self._scenario, self._reception.tuned)
        if self._replay:
            for row in self._replay.loops.flush():
                self._control.report(reports.Heard(row))
            self._warn(self._replay.final_warnings(self._samples, self._index - self._samples, self._dropped))

    def _warn(self, messages: Iterable[str], kind: str = "signal") -> None:
        for message in messages:
            if message not in self._said:
                self._said.add(message)
                self._control.report(reports.Notice("warning", kind, message))

    def _report(self, frames: Frames) -> None:
        for frame in frames:
            row = self._reception.row(frame)
            if isinstance(frame, ReceivedFrame):
                end = frame.start + frame.format.samples
                if mark := next((mark for mark in self._marks if mark.end >= end), self._marks and self._marks[-1]):
                    row = msgspec.structs.replace(row, latency_s=time.monotonic() - mark.clock_s)
                self._unshown = frame
                if self._sink:
                    self._sink.take(frame)
                if self._setup.scenario.run.save_channel:
                    self._control.report(reports.Estimated(FrameEstimate.of(frame)))
                self._forget_before(frame.config)
            self._no_lock.add_row(row)
            for each in self._replay.push(row) if self._replay else [row]:
                self._control.report(reports.Heard(each))
            if self._recorder:
                self._recorder.annotate(frame)
        if frames and self._reception.tuned != self._tuned:
            self._tuned = self._reception.tuned
            self._warn(tuning_warnings(self._tuned, self._reception.expected_hz, self._scenario))
        if frames and self._reception.helpers:
            self._warn(self._reception.helpers.warnings, "receiver")
        if self._unshown and self._view_due.due():
            self._show_frame()

    def _forget_before(self, config: int) -> None:
        """TX never goes back to an earlier configuration, and a night's worth would weigh on every new recording."""
        scenarios = self._reception.scenarios
        while config in scenarios and (oldest := next(iter(scenarios))) != config:
            del scenarios[oldest]

    def _show_frame(self) -> None:
        if frame := self._unshown:
            view = display.view_of(frame, self._setup.scenario.waveform.sample_rate_hz)
            self._control.report(reports.Shown(view=view))
            self._unshown = None

    def _show_spectrum(self, samples: ComplexArray) -> None:
        enough = display.SPECTRUM_BINS * display.MOST_SEGMENTS
        self._recent = samples if len(samples) >= enough else np.concatenate([self._recent, samples])[-enough:]
        if len(self._recent) >= display.SPECTRUM_BINS and self._spectrum_due.due():
            spectrum = display.spectrum_of(self._recent, self._rate_hz)
            self._control.report(reports.Shown(spectrum=spectrum))

    def _record(self, on: bool) -> None:
        if not on:
            self._end_recording()
            self._control.report(reports.Recording(None))
            return
        if not self._recorder:
            self._recording = new_recording(Path(self._setup.folder))
            (config, scenario), *later = self._reception.scenarios.items()
            self._recorder = Recorder(
                self._recording, scenario, config=config, start_index=self._index, rate_hz=self._rate_hz
            )
            for config, scenario in later:
                self._recorder.configure(config, scenario)
            self._recorded_all = not self._index
        self._control.report(reports.Recording(str(self._recording)))

    def _end_recording(self) -> None:
        recorder, self._recorder = self._recorder, None
        if recorder:
            recorder.close(frames_sent=self._sent if self._sent and self._recorded_all else None)

    def _status(self) -> reports.Status:
        health = Health(dropped_samples=self._dropped)
        work = {
            "samples": self._samples,
            "busy_s": self._busy_s,
            "rate_hz": self._rate_hz,
            "in_plugin": self._is_behind,
        }
        status = self._control.basic_status(health, locked=self._reception.receiver.locked, **work)
        helpers = self._reception.helpers
        return msgspec.structs.replace(status, cpu_s=status.cpu_s + helpers.cpu_s) if helpers else status
