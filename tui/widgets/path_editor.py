"""The injected paths, to add to, change and remove."""

from collections.abc import Sequence
from typing import Any

from textual import on, work
from textual.app import ComposeResult
from textual.containers import HorizontalGroup, Vertical
from textual.widgets import Button, DataTable, Static

from testbed.errors import InputError, LinkError
from testbed.scenario import PathSpec
from tui import units
from tui.screens.form import Entry, Form
from tui.state import Change, State
from tui.widgets.table import Row, Table

PATH_HEADS = ("gain", "phase", "delay", "Doppler")


def path_row(path: PathSpec) -> Row:
    delay, doppler = units.quantity(path.delay_s, "s"), units.quantity(round(path.doppler_hz, 2), "Hz")
    return units.decibels(path.gain_db), f"{path.phase_deg:.0f}°", delay, doppler


class PathEditor(Vertical):
    BORDER_TITLE = "Injected paths"

    def __init__(self, change: Change) -> None:
        super().__init__()
        self._change = change
        self._paths: Sequence[PathSpec] = ()
        self._drawn: Sequence[PathSpec] = ()
        self._profile: str | None = ""
        self._table = Table()
        self._note = Static(classes="note", markup=False)

    def compose(self) -> ComposeResult:
        yield self._table
        yield self._note
        with HorizontalGroup(classes="buttons"):
            for label, action in (("Add", "add"), ("Edit", "edit"), ("Delete", "remove"), ("Freeze", "freeze")):
                yield Button(f"[u]{label[0]}[/u]{label[1:]}", id=action, compact=True)

    def follow(self, state: State) -> None:
        channel, frame = state.settings.channel, state.telemetry.view
        self._drawn = frame.true_paths if frame and channel.profile else ()
        if (channel.paths, channel.profile or channel.replay) != (self._paths, self._profile):
            self._paths, self._profile = channel.paths, channel.profile or channel.replay
            self._table.show(PATH_HEADS, [path_row(path) for path in self._paths])
            note = "No paths are injected. Add one."
            if channel.replay:
                note = "A measured channel is replayed. Paths can take its place between runs."
            elif channel.profile not in (None, "none"):
                note = (
                    f"The {channel.profile} profile draws the paths. Freeze keeps its latest draw, and Add replaces it."
                )
            self._note.update(note)
            self._note.display = not self._paths
        for action, usable in {"edit": self._paths, "remove": self._paths, "freeze": self._drawn}.items():
            self.get_widget_by_id(action).disabled = not usable

    @on(Button.Pressed)
    async def _pressed(self, event: Button.Pressed) -> None:
        await self.run_action(str(event.button.id))

    def action_add(self) -> None:
        self._ask("Add a path", len(self._paths), PathSpec(gain_db=-6.0 if self._paths else 0.0))

    @on(DataTable.RowSelected)
    def action_edit(self) -> None:
        if self._paths:
            index = self._table.cursor_row
            self._ask(f"Path {index + 1}", index, self._paths[index])

    def action_remove(self) -> None:
        if self._paths:
            self._replace([path for index, path in enumerate(self._paths) if index != self._table.cursor_row])

    def action_freeze(self) -> None:
        if self._drawn:
            # A draw of Jakes fading is its sinusoids, which must not each fade again.
            self._replace(self._drawn, {"channel.doppler_spectrum": "lines"})

    def _ask(self, title: str, index: int, path: PathSpec) -> None:
        async def submit(values: dict[str, str]) -> None:
            await self._inject([*self._paths[:index], values, *self._paths[index + 1 :]])

        entries = (
            Entry("gain_db", "gain (dB)", f"{path.gain_db:.10g}"),
            Entry("phase_deg", "phase (°)", f"{path.phase_deg:.10g}"),
            Entry("delay_s", "delay", units.quantity(path.delay_s, "s", 10)),
            Entry("doppler_hz", "Doppler (Hz)", f"{path.doppler_hz:.10g}"),
        )
        self.app.push_screen(Form(title, entries, submit, note="A delay takes a unit, as in 12 us."))

    @work
    async def _replace(self, paths: Sequence[PathSpec], also: dict[str, str] | None = None) -> None:
        try:
            await self._inject(paths, also)
        except (InputError, LinkError) as error:
            self.notify(str(error), severity="error")

    async def _inject(self, paths: Sequence[PathSpec | dict[str, Any]], also: dict[str, str] | None = None) -> None:
        for warning in await self._change({"channel.paths": list(paths), **(also or {})}):
            self.notify(warning, severity="warning")
