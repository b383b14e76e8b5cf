"""Opening and retuning a radio on the controller's behalf."""

import dataclasses

from drivers.errors import RadioSetupError
from drivers.opening import open_radio
from drivers.radio import Radio, Side
from testbed.link.wire import orders, reports
from testbed.link.workers.line import Line


def open_sides(line: Line, setup: orders.Setup, *sides: Side) -> Radio:
    """Open the scenario's device for these sides, put it in the line's care, and report what it read back."""
    settings = {side: setup.scenario.radio_settings(side) for side in sides}
    line.radio = radio = open_radio(settings.get("tx"), settings.get("rx"), transmit=setup.transmit)
    line.check()
    for side, tuning in radio.tunings.items():
        line.report(reports.Tuned(side, tuning))
    return radio


def retune(line: Line, setup: orders.Setup, order: orders.Tune) -> None:
    """A refusal leaves the radio as it was, and is reported rather than raised."""
    if line.radio is None or order.side not in line.radio.tunings:
        line.report(reports.Tuned(order.side, refusal=f"{setup.role.upper()} holds no {order.side.upper()} radio"))
        return
    settings = dataclasses.replace(order.settings, device=setup.scenario.radio_settings(order.side).device)
    try:
        line.report(reports.Tuned(order.side, line.radio.tune(order.side, settings)))
    except RadioSetupError as error:
        line.report(reports.Tuned(order.side, refusal=str(error)))
