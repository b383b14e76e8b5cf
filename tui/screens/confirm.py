"""A question that must be answered on purpose."""

from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import HorizontalGroup
from textual.widgets import Button, Static

from tui.screens.dialog import Dialog
from tui.widgets.readout import plain


class Confirm(Dialog[bool]):
    """Cancel has the focus, so that a stray Enter never keys a transmitter."""

    AUTO_FOCUS = "#no"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("y", "dismiss(True)", "Yes"),
        Binding("n", "close", "No"),
        Binding("left,right", "app.focus_next", "Other button", show=False),
    ]

    def __init__(self, title: str, question: str, verb: str) -> None:
        super().__init__()
        self._title, self._question, self._verb = title, question, verb

    def compose(self) -> ComposeResult:
        with self.box(self._title):
            yield Static(plain(self._question))
            with HorizontalGroup(classes="buttons"):
                yield Button(f"{self._verb} (y)", "error", id="yes", action="screen.dismiss(True)", compact=True)
                yield Button("Cancel (n)", id="no", action="screen.close", compact=True)
