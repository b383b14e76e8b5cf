"""The TX process: it builds each frame that it is granted, and hands it to air or to a radio."""

from collections import deque
from contextlib import closing, nullcontext
from typing import TYPE_CHECKING

import numpy as np
import zmq

from dsp.arrays import ComplexArray, FloatArray
from dsp.frame.build import build_frame
from dsp.frame.layout import CONFIG_NUMBERS
from testbed.errors import InputError
from testbed.link import handover
from testbed.link.telemetry import Health
from testbed.link.topology import Topology
from testbed.link.wire import orders, reports
from testbed.link.workers import radios
from testbed.link.workers.control_channel import ControlChannel
from testbed.link.workers.payload import PayloadSource
from testbed.link.workers.streams import IqOutput, Pacer, listen_for_air, piece_samples
from testbed.runlog.records import PAPR_BIN_DB, PAPR_BINS
from testbed.scenario import Scenario

if TYPE_CHECKING:
    from testbed.channel.stream import ScenarioChannel

_IDLE_S = 0.02
_TAIL_SAMPLES = 8192


def serve(control: ControlChannel, setup: orders.Setup) -> None:
    spec = handover.read_payload(control.scratch).send
    with closing(PayloadSource(control, spec)) if spec else nullcontext() as source:
        TransmitterWorker(control, setup, source).run()


class TransmitterWorker:
    def __init__(self, control: ControlChannel, setup: orders.Setup, source: PayloadSource | None) -> None:
        self._control = control
        self._source = source
        self._setup = setup
        self._topology = Topology.of(setup.scenario)
        self._number = self._limit = setup.first_frame
        self._coming: deque[orders.Configure] = deque()
        self._finishing = False
        self._injector: ScenarioChannel | None = None
        self._switch(setup.config, setup.scenario)
        paced = self._topology.realtime and not self._topology.radiates
        self._pacer = Pacer(control, setup.scenario.radio_rate_hz) if paced else None
        control.status = lambda: control.basic_status(Health(underflows=self._pacer.late if self._pacer else 0))
        blank = np.zeros((self._format.codewords, self._format.message_bits), np.uint8) if source else None
        build_frame(
            self._format, setup.scenario.seed, self._number, 0, *[blank] * bool(self._source)
        )  # the first is slow: it fills the caches
        self._output: IqOutput | radios.Sender
        if setup.wired:
            endpoint, address = listen_for_air(control, setup, zmq.PUSH)
            self._output = IqOutput(control, endpoint)
        else:
            self._output, address = radios.Sender(radios.open_sides(control, setup, "tx"), setup), ""
        control.report(reports.Ready(address, has_payload=source is not None))

    def run(self) -> None:
        while True:
            granted = self._number < self._limit
            # Once a radio is streaming, it is fed silence between frames: its queue must not run dry.
            idling = not granted and self._topology.radiates and self._number > self._setup.first_frame
            for order in self._control.orders(0 if granted or idling else _IDLE_S):
                self._handle(order)
            if self._finishing:
                break
            if self._number < self._limit:
                self._send_frame()
            elif idling:
                self._send(np.zeros(round(_IDLE_S * self._scenario.radio_rate_hz) + 1, np.complex64))
        self._end()

    def _handle(self, order: orders.Order) -> None:
        match order:
            case orders.Grant():
                self._limit = order.limit
            case orders.Configure():
                self._coming.append(order)
            case orders.Tune():
                radios.retune(self._control, self._setup, order)
            case orders.Finish():
                self._finishing = True

    def _switch(self, config: int, scenario: Scenario, *, starts_point: bool = False) -> None:
        self._config, self._scenario = config, scenario
        try:
            self._format = scenario.frame_format(has_payload=self._source is not None)
        except ValueError as error:  # a controller cannot check this for a node, whose --send it does not know
            raise InputError(f"--send: {error}") from None
        self._scale = np.float32(10 ** (-scenario.backoff_db / 20))
        if self._injector is None and scenario.injects_channel and not self._topology.emulated:
            from testbed.link.workers.injector import open_injector  # loads Numba, which a plain TX does without

            self._injector = open_injector(self._control, self._setup)
        if self._injector:
            self._injector.configure(scenario, self._source is not None, rewinds=starts_point)

    def _send_frame(self) -> None:
        while self._coming and self._coming[0].frame <= self._number:
            order = self._coming.popleft()
            self._switch(order.config, order.scenario, starts_point=order.starts_point)
        messages = self._source.messages(self._format) if self._source else None
        frame = build_frame(self._format, self._scenario.seed, self._number, self._config % CONFIG_NUMBERS, messages)
        if self._injector:
            self._injector.start_frame(self._number)
        step = piece_samples(self._scenario)
        for start in range(0, len(frame.samples), step):
            self._control.check()
            self._send(frame.samples[start : start + step], self._number, starts=not start)
        worst_db = float(frame.papr_db.max()), float(frame.papr_dac_db.max())
        self._control.report(reports.Sent(self._number, *worst_db, _bins(frame.papr_db), _bins(frame.papr_dac_db)))
        self._number += 1

    def _send(self, samples: ComplexArray, frame: int | None = None, *, starts: bool = False) -> None:
        if self._pacer:
            self._pacer.wait_for(len(samples))
        if self._injector:
            samples = self._injector.push(samples)
        if not self._topology.emulated:
            samples = samples * self._scale
        if isinstance(self._output, IqOutput):
            self._output.send(samples, frame, self._config, starts)
        else:
            self._output.write(samples)

    def _end(self) -> None:
        if not self._topology.emulated and self._number > self._setup.first_frame:
            self._pacer = None
            silence = _TAIL_SAMPLES + (self._injector.reach if self._injector else 0)
            self._send(np.zeros(silence, np.complex64))  # brings the last frame out of any filter on its way
        self._output.end()
        if not isinstance(self._output, IqOutput):
            self._control.report(reports.OffAir())


def _bins(papr_db: FloatArray) -> bytes:
    return np.clip(papr_db / PAPR_BIN_DB, 0, PAPR_BINS - 1).astype(np.uint8).tobytes()
