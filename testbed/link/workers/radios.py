"""Opening and retuning a radio on the controller's behalf, at the link's rate or the next that will do."""

import dataclasses

import numpy as np

from drivers.errors import RadioSetupError
from drivers.limits import show
from drivers.opening import open_radio
from drivers.radio import Radio, RadioSettings, Side
from dsp.arrays import ComplexArray
from dsp.condition.resampler import Resampler, resampling_ratio
from testbed.link.wire import orders, reports
from testbed.link.workers.control_channel import ControlChannel
from testbed.runlog.causes import rate_fault, resampling_warnings
from testbed.scenario.rates import least_rate_hz


def open_sides(control: ControlChannel, setup: orders.Setup, *sides: Side) -> Radio:
    """Open the scenario's device for these sides, give it to `control` to silence, and report what it read back."""
    settings = {side: _at_rate(setup.scenario.radio_settings(side), setup, side) for side in sides}
    control.radio = radio = open_radio(settings.get("tx"), settings.get("rx"), transmit=setup.transmit)
    control.check()
    for side, tuning in radio.tunings.items():
        control.report(reports.Tuned(side, tuning))
        actual_hz, link_hz = rate_hz(radio, setup, side), setup.scenario.radio_rate_hz
        if fault := rate_fault(actual_hz, setup.scenario):
            raise RadioSetupError(f"{settings[side].device} {fault}")
        if resampling_ratio(actual_hz, link_hz) != 1:
            actual, link = (show("sample_rate_hz", each) for each in (actual_hz, link_hz))
            control.report(
                reports.Notice("info", "resampling", f"{side.upper()} runs at {actual}, for a link at {link}")
            )
            for message in resampling_warnings(actual_hz, setup.scenario):
                control.report(reports.Notice("warning", "signal", message))
    return radio


def rate_hz(radio: Radio, setup: orders.Setup, side: Side) -> float:
    """The rate at which an open radio runs."""
    actual = radio.tunings[side].actual if side in radio.tunings else {}
    return float(actual.get("sample_rate_hz", setup.scenario.radio_rate_hz))


class Sender:
    """Writes samples at the link's rate to a radio at its own."""

    def __init__(self, radio: Radio, setup: orders.Setup) -> None:
        self._radio = radio
        self._resampler = Resampler(1 / resampling_ratio(rate_hz(radio, setup, "tx"), setup.scenario.radio_rate_hz))

    def write(self, samples: ComplexArray, *, last: bool = False) -> None:
        if len(resampled := self._resampler.push(samples, last=last)):
            self._radio.write(resampled)

    def end(self) -> None:
        """Play out all that was written, and fall silent."""
        self.write(np.empty(0, np.complex64), last=True)
        self._radio.drain()
        self._radio.silence()


def retune(control: ControlChannel, setup: orders.Setup, order: orders.Tune) -> None:
    """A refusal leaves the radio as it was, and is reported rather than raised."""
    if control.radio is None or order.side not in control.radio.tunings:
        control.report(reports.Tuned(order.side, refusal=f"{setup.role.upper()} holds no {order.side.upper()} radio"))
        return
    settings = dataclasses.replace(order.settings, device=setup.scenario.radio_settings(order.side).device)
    try:
        control.report(reports.Tuned(order.side, control.radio.tune(order.side, _at_rate(settings, setup, order.side))))
    except RadioSetupError as error:
        control.report(reports.Tuned(order.side, refusal=str(error)))


def _at_rate(settings: RadioSettings, setup: orders.Setup, side: Side) -> RadioSettings:
    """The rate follows from the scenario as the workers were started with it, so a retuning never changes it."""
    return dataclasses.replace(settings, sample_rate_hz=least_rate_hz(setup.scenario, side), rate_is_minimum=True)
