"""The RX process: the same receiver behind every back end, and a report on each frame that it finds."""

import time
from collections import deque
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import msgspec
import numpy as np
import zmq

from dsp.arrays import ComplexArray
from dsp.frame.layout import CONFIG_NUMBERS, FRAME_NUMBERS
from dsp.receive.receiver import Receiver, warm_up
from dsp.receive.results import LostFrame, ReceivedFrame
from testbed.link.processes import Every
from testbed.link.telemetry import Health
from testbed.link.topology import Topology
from testbed.link.wire import orders, reports
from testbed.link.workers import display, intake, radios
from testbed.link.workers.kernels import load_kernels
from testbed.link.workers.line import Line
from testbed.link.workers.streams import NO_SAMPLES, Inlet, Pacer, listen_for_air
from testbed.runlog.folder import new_recording
from testbed.runlog.scoring import frame_row, true_paths

if TYPE_CHECKING:
    from testbed.recording import Recorder

DISPLAY_S = 0.2


class _Mark(NamedTuple):
    """Where an arrival ended in the receiver's stream."""

    end: int
    clock_s: float
    frame: int | None


def serve(line: Line, setup: orders.Setup) -> None:
    listener = Listener(line, setup)
    try:
        listener.run()
    finally:
        listener.close()


class Listener:
    def __init__(self, line: Line, setup: orders.Setup) -> None:
        self._line = line
        self._setup = setup
        scenario = setup.scenario
        load_kernels(line, warm_up)
        config = setup.config % CONFIG_NUMBERS
        self._scenarios = {config: scenario}
        self._receiver = Receiver(
            scenario.frame_format(),
            scenario.receiver_settings(),
            config=config,
            workers=scenario.receiver.workers,
            true_paths=lambda number, config: true_paths(self._scenarios.get(config, scenario), number),
        )
        self._index = self._samples = self._dropped = 0
        self._busy_s = 0.0
        self._marks: deque[_Mark] = deque()
        self._recorder: Recorder | None = None
        self._recorded_all = False
        self._spectrum_due, self._view_due = Every(DISPLAY_S), Every(DISPLAY_S)
        self._recent: ComplexArray = NO_SAMPLES
        self._unshown: ReceivedFrame | None = None
        line.status = self._status

        topology = Topology.of(scenario)
        if setup.wired:
            endpoint, address = listen_for_air(line, setup, zmq.PULL)
            source = intake.from_air(Inlet(line, endpoint))
        else:
            pacer = Pacer(line, scenario.radio_rate_hz) if topology.replay and topology.realtime else None
            source, address = intake.from_radio(radios.open_sides(line, setup, "rx"), pacer), ""
        if scenario.run.record:
            self._record(True)
        self._intake = intake.Intake(line, source, scenario, realtime=topology.realtime)
        line.report(reports.Ready(address))

    def run(self) -> None:
        ended = False
        while True:
            arrival = None if ended else self._intake.take()
            for order in self._line.orders(0.05 if ended else 0):
                if isinstance(order, orders.Finish):
                    self._flush()
                    self._end_recording(order.sent)
                    return
                self._obey(order)
            if arrival:
                self._process(arrival)
                if ended := arrival.ends:
                    self._flush()
                    self._line.report(reports.Passed(FRAME_NUMBERS, time.monotonic()))

    def close(self) -> None:
        self._end_recording({})
        self._receiver.close()

    def _obey(self, order: orders.Order) -> None:
        match order:
            case orders.Configure(scenario=scenario):
                config = order.config % CONFIG_NUMBERS
                self._scenarios[config] = scenario
                self._receiver.configure(config, scenario.frame_format(), scenario.receiver_settings())
                if self._recorder:
                    self._recorder.configure(config, scenario)
            case orders.Tune():
                radios.retune(self._line, self._setup, order)
            case orders.Record():
                self._record(order.on)

    def _process(self, arrival: intake.Arrival) -> None:
        started_s = time.perf_counter()
        if arrival.gap is not None:
            self._index += arrival.gap
            self._dropped += arrival.dropped
            if self._recorder:
                self._recorder.gap(arrival.gap, arrival.dropped)
            self._report(self._receiver.skip(arrival.gap))
        samples = arrival.samples
        self._index += len(samples)
        if len(samples) or arrival.gap is not None:
            self._marks.append(_Mark(self._index, arrival.clock_s, arrival.frame))
        if len(samples):
            if self._recorder:
                self._recorder.write(samples)
            self._show_spectrum(samples)
        self._report(self._receiver.push(samples))
        self._line.report(reports.Passed(self._passed_frame(), arrival.clock_s))
        self._samples += len(samples)
        self._busy_s += time.perf_counter() - started_s

    def _passed_frame(self) -> int | None:
        """The frame that the emulator was passing at the last point that the receiver has left behind."""
        frame, settled = None, self._receiver.settled
        while self._marks and self._marks[0].end <= settled:
            frame = self._marks.popleft().frame
        return frame

    def _flush(self) -> None:
        self._report(self._receiver.flush())
        self._show_frame()

    def _report(self, frames: list[ReceivedFrame | LostFrame]) -> None:
        for frame in frames:
            row = frame_row(frame, self._scenarios.get(frame.config, self._setup.scenario))
            if isinstance(frame, ReceivedFrame):
                end = frame.start + frame.format.samples
                if mark := next((mark for mark in self._marks if mark.end >= end), self._marks and self._marks[-1]):
                    row = msgspec.structs.replace(row, latency_s=time.monotonic() - mark.clock_s)
                self._unshown = frame
                self._forget_before(frame.config)
            self._line.report(reports.Heard(row))
            if self._recorder:
                self._recorder.annotate(frame)
        if self._unshown and self._view_due.due():
            self._show_frame()

    def _forget_before(self, config: int) -> None:
        """TX never goes back to an earlier configuration, and a night's worth would weigh on every new recording."""
        while config in self._scenarios and (oldest := next(iter(self._scenarios))) != config:
            del self._scenarios[oldest]

    def _show_frame(self) -> None:
        if frame := self._unshown:
            view = display.view_of(frame, self._setup.scenario.waveform.sample_rate_hz)
            self._line.report(reports.Shown(view=view))
            self._unshown = None

    def _show_spectrum(self, samples: ComplexArray) -> None:
        enough = display.SPECTRUM_BINS * display.MOST_SEGMENTS
        self._recent = samples if len(samples) >= enough else np.concatenate([self._recent, samples])[-enough:]
        if len(self._recent) >= display.SPECTRUM_BINS and self._spectrum_due.due():
            spectrum = display.spectrum_of(self._recent, self._setup.scenario.radio_rate_hz)
            self._line.report(reports.Shown(spectrum=spectrum))

    def _record(self, on: bool) -> None:
        if not on:
            self._end_recording({})
            self._line.report(reports.Recording(None))
            return
        if not self._recorder:
            from testbed.recording import Recorder  # loads the sigmf library, which takes a while

            self._recording = new_recording(Path(self._setup.folder))
            (config, scenario), *later = self._scenarios.items()
            self._recorder = Recorder(self._recording, scenario, config=config, start_index=self._index)
            for config, scenario in later:
                self._recorder.configure(config, scenario)
            self._recorded_all = not self._index
        self._line.report(reports.Recording(str(self._recording)))

    def _end_recording(self, sent: dict[int, tuple[int, int]]) -> None:
        recorder, self._recorder = self._recorder, None
        if recorder:
            recorder.close(frames_sent=sent if sent and self._recorded_all else None)

    def _status(self) -> reports.Status:
        health = Health(dropped_samples=self._dropped)
        return self._line.basic_status(health, samples=self._samples, busy_s=self._busy_s, locked=self._receiver.locked)
