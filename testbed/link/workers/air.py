"""The air process: the emulator, or one radio that both directions must share."""

from collections import deque

import zmq

from drivers.radio import Radio
from testbed.link.telemetry import Health
from testbed.link.topology import Topology
from testbed.link.wire import orders, reports, sockets
from testbed.link.wire.keys import load_keys
from testbed.link.workers import radios
from testbed.link.workers.line import Line
from testbed.link.workers.streams import Inlet, Outlet, queue_pieces

_LONGEST_SILENT_GAP = 4
"""In frames. RX is told of a longer emulated gap: it would wait for samples, while TX waits for it to count frames."""


def serve(line: Line, setup: orders.Setup) -> None:
    if Topology.of(setup.scenario).emulated:
        _emulate(line, setup)
    else:
        _share(line, setup, radios.open_sides(line, setup, "tx", "rx"))


def _connect(line: Line, setup: orders.Setup) -> tuple[Inlet, Outlet]:
    """Ready once it is connected, so that no samples are sent before there is somewhere for them to go."""
    order = line.next_order()
    while not isinstance(order, orders.Connect):
        order = line.next_order()
    scenario = setup.scenario

    def reach(kind: int, address: str, node: str | None) -> zmq.Socket:
        keys = load_keys(scenario.run.keys) if node else None
        return line.sockets.connect(kind, sockets.parse_address(address), keys, queue_pieces(scenario))

    inlet = Inlet(line, reach(zmq.PULL, order.tx_address, scenario.radio_side("tx").node))
    to_rx = reach(zmq.PUSH, order.rx_address, scenario.radio_side("rx").node)
    line.report(reports.Ready())
    return inlet, Outlet(line, to_rx, may_drop=Topology.of(scenario).realtime)


def _emulate(line: Line, setup: orders.Setup) -> None:
    from testbed.link.workers.injector import Injector  # loads Numba, which sharing a radio does without

    injector = Injector(line, setup)
    line.status = lambda: line.basic_status(Health(rx_clipped=injector.counters.rx_clipped))
    inlet, outlet = _connect(line, setup)
    coming: deque[orders.Configure] = deque()
    swallowed = 0
    while True:
        arrival = inlet.receive()
        coming.extend(order for order in line.orders() if isinstance(order, orders.Configure))
        if arrival is None:
            continue
        piece, samples, _ = arrival
        if piece.ends:
            break
        if piece.starts and piece.frame is not None:
            while coming and coming[0].config <= piece.config:
                injector.configure(coming.popleft().scenario)
            injector.start_frame(piece.frame)
        heard = injector.push(samples)
        swallowed = 0 if len(heard) else swallowed + piece.starts
        if swallowed > _LONGEST_SILENT_GAP:
            outlet.skip(0, 0)
        outlet.send(heard, piece.frame)
    if outlet.index:
        outlet.send(injector.tail())
    outlet.end()


def _share(line: Line, setup: orders.Setup, radio: Radio) -> None:
    """One thread for each direction: a single one would let TX run dry while it waits for RX."""
    inlet, outlet = _connect(line, setup)
    outlet.rate_hz = radios.rate_hz(radio, setup, "rx")
    sender = radios.Sender(radio, setup)

    def transmit() -> None:
        while True:
            line.check()
            if arrival := inlet.receive():
                piece, samples, _ = arrival
                if piece.ends:
                    break
                sender.write(samples)
        sender.end()
        line.report(reports.OffAir())

    def listen() -> None:
        while (chunk := radio.read()) is not None:
            line.check()
            if chunk.gap is not None:
                outlet.skip(chunk.gap, chunk.dropped)
            outlet.send(chunk.samples)

    line.in_thread(listen)
    line.in_thread(transmit)
    while True:
        order = line.next_order()
        if isinstance(order, orders.Tune):
            radios.retune(line, setup, order)
