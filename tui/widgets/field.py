"""One scenario key in the settings: its label, its editor, and what became of the last change."""

from collections.abc import Sequence
from typing import Any, ClassVar

from textual import events, on, work
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import HorizontalGroup, VerticalGroup
from textual.content import Content
from textual.widgets import Input, Label, Select, Static

from testbed.errors import InputError, LinkError
from testbed.scenario import KEYS, Scenario, get_value
from testbed.scenario.changes import show_rate, show_value
from tui import units
from tui.state import SLOW_CHANGE_S, WAITING, Change
from tui.widgets.readout import plain, printable


def typed(name: str, value: Any) -> str:
    """A value as one would type it. Reading the text back gives the value again."""
    if value is None:
        return ""
    if name == "coding.rate":
        return show_rate(value)
    return units.quantity(value, "Hz", 12) if KEYS[name].unit == "Hz" and value >= 1 else printable(show_value(value))


class _Choice(Select[str], inherit_bindings=False):
    """A Select that leaves the arrow keys to move between fields."""

    BINDINGS: ClassVar[list[BindingType]] = [Binding("enter,space", "show_overlay", "Choose", show=False)]


class Field(VerticalGroup):
    """Enter or a choice sends the change. A refusal appears below it, and leaving it puts back the value in force."""

    def __init__(self, name: str, label: str, change: Change, unset: str = "") -> None:
        super().__init__(id=name.replace(".", "-") if name.isascii() else None)
        self._key, self._label, self._change, self._unset = KEYS[name], label, change, unset
        self._in_force = ""
        self._choices = list(self._key.choices)
        self._note = Static(classes="note", markup=False)
        self._editor: Input | Select[str]
        if self._choices:
            options = [(choice, choice) for choice in self._choices]
            self._editor = _Choice(options, prompt=unset, allow_blank=self._key.optional, compact=True)
        else:
            self._editor = Input(placeholder=unset, compact=True)
        self.tooltip = Content(f"{name}\n{self._key.help}")

    def compose(self) -> ComposeResult:
        with HorizontalGroup():
            yield Label(self._label)
            yield self._editor
        yield self._note

    @property
    def key(self) -> str:
        return self._key.name

    def offer(self, choices: Sequence[str]) -> None:
        """Put these in its menu. `show` must follow."""
        if isinstance(self._editor, Select) and list(choices) != self._choices:
            self._choices, self._in_force = list(choices), ""
            with self._editor.prevent(Select.Changed):
                self._editor.set_options((choice, choice) for choice in choices)

    def show(self, scenario: Scenario) -> None:
        text = typed(self._key.name, get_value(scenario, self._key.name))
        if text != self._in_force:
            untouched = (
                not self._editor.has_focus or isinstance(self._editor, Select) or self._editor.value == self._in_force
            )
            self._in_force = text
            if untouched:
                self._restore()

    def _restore(self) -> None:
        if self._in_force or isinstance(self._editor, Input):
            self._editor.value = self._in_force
        else:
            self._editor.clear()

    def _say(self, level: str, message: str) -> None:
        if not message and not self._note.display:
            return
        self._note.update(plain(message, f"$text-{level}"))
        self._note.display = bool(message)
        if message:
            self.call_after_refresh(self.scroll_visible, animate=False)

    @on(events.DescendantFocus)
    def _enter(self) -> None:
        self.query_one(Label).add_class("-current")  # a :focus-within rule would restyle the panel at each move

    @on(events.DescendantBlur)
    def _leave(self) -> None:
        if not self.has_focus_within:
            self.query_one(Label).remove_class("-current")
            self._say("error", "")
            self._restore()

    @on(Select.Changed)
    def _chosen(self, event: Select.Changed) -> None:
        text = "" if event.select.is_blank() else str(event.value)
        # A Select also reports the values that it is given, which are not the user's doing.
        if text != self._in_force and self.has_focus_within:
            self._send(text)

    @on(Input.Submitted)
    def _entered(self, event: Input.Submitted) -> None:
        self._send(event.value)

    @work
    async def _send(self, text: str) -> None:
        reminder = self.set_timer(SLOW_CHANGE_S, lambda: self._say("primary", WAITING))
        try:
            warnings = await self._change({self._key.name: text})
        except (InputError, LinkError) as error:
            self._say("error", f"✗ {error}")
            if isinstance(self._editor, Select):
                self._restore()
        else:
            self._say("warning", "\n".join(f"▲ {warning}" for warning in warnings))
            self._restore()
        reminder.stop()
        if isinstance(self._editor, Input):
            self._editor.select_all()
