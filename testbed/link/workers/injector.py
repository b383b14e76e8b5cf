"""The scenario's channel in a worker: in air, or in TX ahead of a real radio."""

from pathlib import Path

from dsp.channel.emulator import warm_up
from testbed.channel.coverage import fingerprint
from testbed.channel.stream import ScenarioChannel
from testbed.errors import InputError
from testbed.link.wire import orders, reports
from testbed.link.workers.control_channel import ControlChannel
from testbed.link.workers.kernels import load_kernels


def open_injector(control: ControlChannel, setup: orders.Setup) -> ScenarioChannel:
    """Its files stay open until the process ends."""
    load_kernels(control, warm_up)
    name = setup.scenario.channel.replay
    if name and setup.replay_sha256 and fingerprint(Path(name)) != setup.replay_sha256:
        raise InputError(f"the node's {name} differs from the controller's file of that name: copy it again")

    def warn(message: str) -> None:
        control.report(reports.Notice("warning", "signal", message))

    return ScenarioChannel(setup.scenario, warn, setup.first_frame)
