"""What the dialogs share."""

from typing import ClassVar, TypeVar

from textual import events
from textual.binding import Binding, BindingType
from textual.containers import VerticalGroup
from textual.screen import ModalScreen

from tui.widgets.readout import plain

Result = TypeVar("Result")


class Dialog(ModalScreen[Result]):
    """Escape, or a click outside it, closes it with no result. The readouts stay in view above it."""

    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape", "close", "Cancel")]

    def box(self, title: str) -> VerticalGroup:
        box = VerticalGroup(classes="box")
        box.border_title = plain(title)
        box.border_subtitle = "esc closes"
        return box

    def on_click(self, event: events.Click) -> None:
        if event.widget is self:
            self.action_close()

    def action_close(self) -> None:
        if self.is_active:
            self.dismiss()
