"""The side panel of the keys that are changed most."""

from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import HorizontalGroup, VerticalScroll
from textual.widgets import Button, Label

from testbed.scenario import Scenario
from tui.state import Change, State
from tui.widgets.field import Field

# Each key, its label, and what it means when it is empty.
_GROUPS = {
    "Waveform": (
        ("waveform.kind", "waveform", ""),
        ("waveform.m", "m", ""),
        ("waveform.n", "n", ""),
        ("waveform.cp", "prefix", ""),
        ("waveform.modulation", "modulation", ""),
        ("waveform.pilot_fraction", "pilot share", ""),
    ),
    "Channel": (
        ("channel.ebn0_db", "Eb/N0 (dB)", "no noise"),
        ("channel.profile", "profile", "fixed paths"),
        ("channel.speed_kmh", "speed (km/h)", "default"),
        ("channel.doppler_spectrum", "spectrum", ""),
        ("channel.fading", "fading", ""),
    ),
    "Receiver": (
        ("receiver.detector", "detector", ""),
        ("receiver.csi", "csi", ""),
        ("receiver.iterations", "iterations", "default"),
        ("receiver.damping", "damping Δ", "default"),
        ("receiver.gamma", "gamma γ", ""),
        ("receiver.epsilon", "epsilon ε", ""),
        ("receiver.doppler_taps", "Doppler taps", ""),
        ("receiver.prune", "prune", ""),
    ),
    "Radio": (
        ("radio.frequency_hz", "frequency", "not set"),
        ("radio.tx.gain_db", "TX gain (dB)", "not set"),
        ("radio.rx.gain_db", "RX gain (dB)", "not set"),
        ("radio.backoff_db", "back-off (dB)", "default"),
        ("radio.device", "device", "not set"),
        ("radio.tx.device", "TX device", "the same"),
        ("radio.rx.device", "RX device", "the same"),
    ),
}


class Settings(VerticalScroll, can_focus=False, inherit_bindings=False):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("escape", "screen.leave_settings", "Back", tooltip="Leave the settings"),
        Binding("down", "app.focus_next", "Next setting", show=False),
        Binding("up", "app.focus_previous", "Previous setting", show=False),
    ]
    BORDER_TITLE = "Settings"

    def __init__(self, change: Change) -> None:
        super().__init__()
        self._change = change
        self._shown: Scenario | None = None

    def compose(self) -> ComposeResult:
        for title, keys in _GROUPS.items():
            yield Label(title, classes="group")
            for name, label, unset in keys:
                yield Field(name, label, self._change, unset)
        with HorizontalGroup(classes="buttons"):
            yield Button("Any key…", action="app.set_key", compact=True)
            yield Button("Save…", action="app.save", compact=True)

    def follow(self, state: State) -> None:
        if state.settings != self._shown:
            self._shown = state.settings
            for field in self.query(Field):
                field.show(state.settings)
