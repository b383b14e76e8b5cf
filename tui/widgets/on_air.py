"""The banner that says that a real radio is transmitting."""

from textual.content import Content

from tui import units
from tui.state import State
from tui.widgets.readout import Readout, plain


class OnAirBanner(Readout):
    """A click on it silences the radio too."""

    ALLOW_SELECT = False

    def text(self, state: State) -> Content:
        radio = state.measured.radio_settings("tx")
        where = f"{units.quantity(radio.frequency_hz, 'Hz', 9)} · gain {units.decibels(radio.gain_db)} · {radio.device}"
        return self.spread(Content.assemble("((●)) ON AIR  ", plain(where)), Content.styled(" F9 silences ", "reverse"))

    def follow(self, state: State) -> None:
        if self.display != state.telemetry.on_air:
            self.display = state.telemetry.on_air
        if self.display:
            super().follow(state)

    async def on_click(self) -> None:
        await self.app.run_action("silence")
