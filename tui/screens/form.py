"""A dialog of a few text entries, which stays open until what they say is accepted."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

from textual import on, work
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import HorizontalGroup
from textual.suggester import SuggestFromList
from textual.widgets import Button, Input, Label, Static

from testbed.errors import InputError, LinkError
from tui.screens.dialog import Dialog
from tui.state import SLOW_CHANGE_S, WAITING
from tui.widgets.readout import plain


@dataclass(frozen=True)
class Entry:
    name: str
    label: str
    value: str = ""
    suggestions: Sequence[str] = ()


class Form(Dialog[None]):
    """`submit` gets each entry's text by name. Its InputError or LinkError is shown in the dialog."""

    AUTO_FOCUS = "Input"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("down", "app.focus_next", "Next entry", show=False),
        Binding("up", "app.focus_previous", "Previous entry", show=False),
    ]

    def __init__(
        self,
        title: str,
        entries: Sequence[Entry],
        submit: Callable[[dict[str, str]], Awaitable[None]],
        *,
        note: str = "",
        verb: str = "Apply",
    ) -> None:
        super().__init__()
        self._title, self._entries, self._submit, self._verb = title, entries, submit, verb
        self._note = Static(plain(note), classes="note")
        self._submitting = False

    def compose(self) -> ComposeResult:
        with self.box(self._title):
            for entry in self._entries:
                with HorizontalGroup():
                    yield Label(entry.label)
                    suggester = SuggestFromList(entry.suggestions, case_sensitive=False)
                    yield Input(entry.value, id=entry.name, suggester=suggester, compact=True)
            yield self._note
            with HorizontalGroup(classes="buttons"):
                yield Button(self._verb, "primary", id="submit", compact=True)
                yield Button("Cancel", action="screen.close", compact=True)

    @on(Input.Submitted)
    @on(Button.Pressed, "#submit")
    def _entered(self) -> None:
        if not self._submitting:  # or a second Enter would add a path twice
            self._submitting = True
            self._send()

    @work
    async def _send(self) -> None:
        reminder = self.set_timer(SLOW_CHANGE_S, lambda: self._note.update(WAITING))
        try:
            await self._submit({str(entry.id): entry.value for entry in self.query(Input)})
        except (InputError, LinkError) as error:
            self._note.update(plain(f"✗ {error}", "$text-error"))
            if isinstance(self.focused, Input):
                self.focused.select_all()
        else:
            self.action_close()
        reminder.stop()
        self._submitting = False
