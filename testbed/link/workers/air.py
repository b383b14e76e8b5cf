"""The air process: the emulator, or one radio that both directions must share."""

from collections import deque

import zmq

from drivers.radio import Radio
from testbed.link.telemetry import Health
from testbed.link.topology import Topology
from testbed.link.wire import orders, reports, sockets
from testbed.link.wire.keys import load_keys
from testbed.link.workers import radios
from testbed.link.workers.control_channel import ControlChannel
from testbed.link.workers.streams import IqInput, IqOutput, queue_pieces

_LONGEST_SILENT_GAP = 4
"""In frames. RX is told of a longer emulated gap: it would wait for samples, while TX waits for it to count frames."""


def serve(control: ControlChannel, setup: orders.Setup) -> None:
    if Topology.of(setup.scenario).emulated:
        _emulate(control, setup)
    else:
        _share(control, setup, radios.open_sides(control, setup, "tx", "rx"))


def _await_addresses(control: ControlChannel) -> orders.Connect:
    order = control.next_order()
    while not isinstance(order, orders.Connect):
        order = control.next_order()
    return order


def _connect(control: ControlChannel, setup: orders.Setup, order: orders.Connect) -> tuple[IqInput, IqOutput]:
    """Ready once it is connected, so that no samples are sent before there is somewhere for them to go."""
    scenario = setup.scenario

    def reach(kind: int, address: str, node: str | None) -> zmq.Socket:
        keys = load_keys(scenario.run.keys) if node else None
        return control.sockets.connect(
            kind, sockets.parse_address(address), keys, queue_pieces(scenario, to_rx=kind == zmq.PUSH)
        )

    iq_input = IqInput(control, reach(zmq.PULL, order.tx_address, scenario.radio_side("tx").node))
    to_rx = reach(zmq.PUSH, order.rx_address, scenario.radio_side("rx").node)
    control.report(reports.Ready())
    return iq_input, IqOutput(control, to_rx, may_drop=Topology.of(scenario).realtime)


def _emulate(control: ControlChannel, setup: orders.Setup) -> None:
    from testbed.link.workers.injector import open_injector  # loads Numba, which sharing a radio does without

    injector = open_injector(control, setup)
    control.status = lambda: control.basic_status(Health(rx_clipped=injector.counters.rx_clipped))
    ends = _await_addresses(control)
    injector.configure(setup.scenario, ends.has_payload)
    iq_input, iq_output = _connect(control, setup, ends)
    coming: deque[orders.Configure] = deque()
    silent_frames = 0
    while True:
        arrival = iq_input.receive()
        coming.extend(order for order in control.orders() if isinstance(order, orders.Configure))
        if arrival is None:
            continue
        piece, samples, _ = arrival
        if piece.ends:
            break
        if piece.starts and piece.frame is not None:
            while coming and coming[0].config <= piece.config:
                order = coming.popleft()
                injector.configure(order.scenario, ends.has_payload, rewinds=order.starts_point)
            injector.start_frame(piece.frame)
        heard = injector.push(samples)
        silent_frames = 0 if len(heard) else silent_frames + piece.starts
        if silent_frames > _LONGEST_SILENT_GAP:
            iq_output.skip(0, 0)
        iq_output.send(heard, piece.frame)
    if iq_output.index:
        iq_output.send(injector.tail())
    iq_output.end()


def _share(control: ControlChannel, setup: orders.Setup, radio: Radio) -> None:
    """One thread for each direction: a single one would let TX run dry while it waits for RX."""
    iq_input, iq_output = _connect(control, setup, _await_addresses(control))
    iq_output.rate_hz = radios.rate_hz(radio, setup, "rx")
    sender = radios.Sender(radio, setup)

    def transmit() -> None:
        while True:
            control.check()
            if arrival := iq_input.receive():
                piece, samples, _ = arrival
                if piece.ends:
                    break
                sender.write(samples)
        sender.end()
        control.report(reports.OffAir())

    def listen() -> None:
        while (chunk := radio.read()) is not None:
            control.check()
            if chunk.gap is not None:
                iq_output.skip(chunk.gap, chunk.dropped)
            iq_output.send(chunk.samples)

    control.in_thread(listen)
    control.in_thread(transmit)
    while True:
        order = control.next_order()
        if isinstance(order, orders.Tune):
            radios.retune(control, setup, order)
