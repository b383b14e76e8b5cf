"""What is checked before a run may start, and what a peer on another host may not ask for."""

import os
import re
from pathlib import Path, PureWindowsPath

from msgspec.structs import replace

from drivers.device import parse_device
from drivers.errors import RadioSetupError
from drivers.radio import Side
from testbed.channel.coverage import check_replays
from testbed.channel.saver import check_saving
from testbed.errors import InputError
from testbed.link.topology import Topology
from testbed.link.wire.commands import GoAheadNeeded
from testbed.link.wire.keys import load_keys
from testbed.link.wire.sockets import check_address
from testbed.scenario import Scenario, describe
from testbed.scenario.changes import point_scenario, sweep_grid
from testbed.scenario.model import SIDES

_SERIAL_PORT = re.compile(r"serial:(/dev/(tty|cu\.)[\w.-]+|COM\d+)(,[\w,]*)?")


def admit(scenario: Scenario, *, transmit: bool) -> None:
    """Refuse, before any process or folder exists, a run that could not start at one of its points."""
    states = [point_scenario(scenario, values) for values in sweep_grid(scenario)] or [scenario]
    topologies = [Topology.of(state) for state in states]
    if any(topology.replay for topology in topologies) and (scenario.sweep.axes or scenario.timeline):
        raise InputError("a replayed file cannot follow a sweep or a timeline: use `gocdm decode` for each setting")
    for nodes, keys in {(tuple(state.radio_side(side).node for side in SIDES), state.run.keys) for state in states}:
        addresses = [check_address(node, load_keys(keys)) for node in nodes if node]
        if len(set(addresses)) < len(addresses):
            raise InputError(f"TX and RX both name the node {addresses[0]}: set radio.tx.node and radio.rx.node apart")
    if not any(topology.replay for topology in topologies):
        check_replays(scenario)
    if scenario.run.save_channel:
        check_saving()
    radiating = [state for state, topology in zip(states, topologies, strict=True) if topology.radiates]
    if radiating and not transmit:
        is_sound = all(state.device_kind("tx") == "audio" for state in radiating)
        care = (
            "check the volume, and take off any headphones"
            if is_sound
            else "check that you may, and what is on its port"
        )
        raise GoAheadNeeded(f"{_emission(radiating, scenario, is_sound)}: {care}, then add --transmit")


def _emission(states: list[Scenario], scenario: Scenario, is_sound: bool) -> str:
    settings = [state.radio_settings("tx") for state in states]

    def span(values: list[float]) -> str:
        return f"{min(values):.10g}" + (f" to {max(values):.10g}" if max(values) > min(values) else "")

    devices = " and ".join(sorted({each.device for each in settings}))
    verb, scale, unit = ("play aloud", 1e3, "kHz") if is_sound else ("transmit", 1e6, "MHz")
    carriers = span([(each.frequency_hz or 0.0) / scale for each in settings])
    text = f"{devices} would {verb} at {carriers} {unit} with a gain of {span([e.gain_db or 0.0 for e in settings])} dB"
    later = [
        describe({name: value})
        for step in scenario.timeline
        for name, value in step.changes.items()
        if name.startswith("radio.") and not name.startswith("radio.rx.")
    ]
    return text + (f", and later with {', '.join(later[:5])}{', …' * (len(later) > 5)}" if later else "")


def confine(scenario: Scenario, side: Side, folder: Path) -> None:
    """Refuse a device string through which a remote peer could reach a file outside `folder`."""
    try:
        device = parse_device(scenario.radio_settings(side).device)
    except RadioSetupError as error:
        raise InputError(str(error)) from None
    if device.kind == "file":
        allowed = _stays_inside(device.address, folder)
    elif device.kind == "zmq":
        allowed = device.address.startswith("tcp://")
    elif device.address.startswith("serial:"):
        allowed = _SERIAL_PORT.fullmatch(device.address) is not None
    else:  # a SoapySDR module may take any argument for a file name
        allowed = not re.search(r"[/\\~]|\.\.", device.address)
    if not allowed:
        raise InputError(
            f"{device} reaches outside the folder {folder}, which a remote command may not: "
            "name a file inside it, or a device whose address holds no path"
        )


def confine_replay(scenario: Scenario, folder: Path) -> None:
    """Refuse a measured channel that lies outside `folder`."""
    if (name := scenario.channel.replay) and not _stays_inside(name, folder):
        raise InputError(
            f"channel.replay = {name} reaches outside the folder {folder}, which a remote command may not: "
            "name a file inside it"
        )


def with_own_replay(scenario: Scenario, folder: Path) -> Scenario:
    """For a TX node that applies the channel itself. It takes the file of the same name in its own `folder`."""
    if not scenario.channel.replay or Topology.of(scenario).emulated:
        return scenario
    path = folder / PureWindowsPath(scenario.channel.replay).name  # which takes either kind of slash
    scenario = replace(scenario, channel=replace(scenario.channel, replay=str(path)))
    confine_replay(scenario, folder)
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises if the name is too long)
        raise InputError(f"it applies channel.replay ahead of its radio: copy {path.name} to its folder {folder}")
    return scenario


def _stays_inside(name: str, folder: Path) -> bool:
    """SigMF adds suffixes to the name, and any of the files that result could be a link to elsewhere."""
    if name.startswith("~") or "\0" in name:
        return False
    path, folder = folder / name, folder.resolve()
    if folder not in path.resolve().parents:
        return False
    kin = [other for other in path.parent.iterdir() if other.name.startswith(path.stem)] if path.parent.is_dir() else []
    return all(folder in other.resolve().parents for other in kin)
