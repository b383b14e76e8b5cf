"""The side panel of the keys that are changed most."""

from typing import Any, ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import HorizontalGroup, VerticalGroup, VerticalScroll
from textual.widgets import Button, Label

from testbed.scenario import Scenario
from testbed.scenario.changes import show_value
from testbed.scenario.slots import OPTIONS, SLOT_KEYS
from tui.state import Change, State
from tui.widgets.field import Field
from tui.widgets.readout import printable

# Each key, its label, and what it means when it is empty. A section's options come where its name stands alone.
_GROUPS: dict[str, tuple[tuple[str, str, str] | str, ...]] = {
    "Waveform": (
        ("waveform.kind", "waveform", ""),
        "waveform",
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
        ("receiver.estimator", "estimator", ""),
        "receiver",
        ("receiver.csi", "csi", ""),
        ("receiver.iterations", "iterations", "default"),
        ("receiver.damping", "damping Δ", "default"),
        ("receiver.gamma", "gamma γ", ""),
        ("receiver.epsilon", "epsilon ε", ""),
        ("receiver.doppler_taps", "Doppler taps", ""),
        ("receiver.prune", "prune", ""),
    ),
    "Coding": (
        ("coding.kind", "code", ""),
        "coding",
        ("coding.rate", "rate", ""),
        ("coding.length", "length (bits)", "to suit"),
        ("coding.iterations", "iterations", "default"),
        ("coding.passes", "turbo passes", ""),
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


class OptionFields(VerticalGroup):
    """A field for each option of the plug-ins in force in one section. An empty one shows the plug-in's default."""

    def __init__(self, section: str, change: Change) -> None:
        super().__init__()
        self._prefix, self._change = section + OPTIONS, change
        self._defaults: dict[str, Any] = {}
        self._scenario = Scenario()

    def compose(self) -> ComposeResult:
        for name, default in self._defaults.items():
            field = Field(name, f"· {name.removeprefix(self._prefix)}", self._change, printable(show_value(default)))
            field.show(self._scenario)
            yield field

    def show(self, state: State) -> None:
        self._scenario = state.settings
        defaults = {name: value for name, value in state.option_defaults().items() if name.startswith(self._prefix)}
        if defaults != self._defaults:
            self._defaults = defaults
            self.refresh(recompose=True)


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
        self._shown: object = None

    def compose(self) -> ComposeResult:
        for title, keys in _GROUPS.items():
            yield Label(title, classes="group")
            for key in keys:
                if isinstance(key, str):
                    yield OptionFields(key, self._change)
                else:
                    name, label, unset = key
                    yield Field(name, label, self._change, unset)
        with HorizontalGroup(classes="buttons"):
            yield Button("Any key…", action="app.set_key", compact=True)
            yield Button("Save…", action="app.save", compact=True)

    def follow(self, state: State) -> None:
        if (state.settings, state.plugins) == self._shown:
            return
        self._shown = state.settings, state.plugins
        for options in self.query(OptionFields):
            options.show(state)
        for field in self.query(Field):
            if field.key in SLOT_KEYS:
                field.offer(state.choices(SLOT_KEYS[field.key].kind))
            field.show(state.settings)
