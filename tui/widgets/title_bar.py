"""The top line: what is running, and for how long."""

from pathlib import PurePath

from textual.content import Content

from testbed.scenario import Scenario
from testbed.scenario.changes import show_rate
from testbed.scenario.slots import SLOTS
from tui import units
from tui.state import State
from tui.widgets.readout import MUTED, Readout, plain, printable


def summary(scenario: Scenario) -> str:
    waveform, channel, receiver = scenario.waveform, scenario.channel, scenario.receiver
    titles = {kind: slot.title(scenario.chosen(kind)) for kind, slot in SLOTS.items()}
    has_own_estimator = not SLOTS["estimator"].is_built_in(receiver.estimator)
    csi = ", injected csi" if receiver.csi == "injected" else f", {titles['estimator']}" * has_own_estimator
    parts = [
        f"{titles['waveform']} {waveform.shape} {waveform.modulation.upper()}",
        f"{titles['code']} {show_rate(scenario.coding.rate)}" if scenario.is_coded else "",
        titles["detector"] + csi,
        "" if channel.ebn0_db is None else f"Eb/N0 {channel.ebn0_db:.4g} dB",
        f"{len(channel.paths)} path{'s' * (len(channel.paths) > 1)}" if channel.paths else "",
        channel.profile.upper() if channel.profile and channel.profile != "none" else "",
        PurePath(channel.replay).name if channel.replay else "",
        "wideband" if scenario.is_wideband else "",
        units.quantity(scenario.radio_rate_hz, "S/s", 4),
        " → ".join(dict.fromkeys((scenario.device_kind("tx"), scenario.device_kind("rx")))),
    ]
    return printable(" · ".join(filter(None, parts)))


class TitleBar(Readout):
    def text(self, state: State) -> Content:
        telemetry, progress = state.telemetry, state.telemetry.progress
        name = plain(" ".join(state.measured.name.split()), "bold").truncate(24, ellipsis=True)
        left = Content.assemble((" gocdm ", "bold reverse $primary"), " ", name, "  ", (summary(state.measured), MUTED))
        right = [
            Content.styled("● REC", "bold $text-error") if telemetry.recording and telemetry.active else None,
            Content.styled("attached", "$text-accent") if state.attached else None,
            Content(f"{progress.fraction:.0%}") if progress.fraction is not None and telemetry.active else None,
            Content(f"{units.clock(telemetry.elapsed_s)} "),
        ]
        return self.spread(left, Content("  ").join(filter(None, right)))
