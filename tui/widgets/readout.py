"""The base of the widgets that show the state as a few lines of text."""

from textual.content import Content
from textual.widgets import Static

from tui.state import State

MUTED = "$foreground 62%"
VALUE, TROUBLE = "bold", "bold $text-warning"


class Readout(Static):
    """Repaints only when its `text` changes, and never asks for a new layout unless it `grows` with its text."""

    grows = False

    def __init__(self, title: str = "", *, id: str | None = None, classes: str | None = None) -> None:
        super().__init__(id=id, classes=classes, markup=False)
        self.border_title = title
        self._shown = Content()

    def text(self, state: State) -> Content:
        raise NotImplementedError

    def follow(self, state: State) -> None:
        text = self.text(state)
        if not text.is_same(self._shown):
            resized = self.grows and len(text) != len(self._shown)
            self._shown = text
            self.update(text, layout=resized)

    def spread(self, left: Content, right: Content) -> Content:
        """One line with `right` at its far end. `left` is cut if both do not fit."""
        room = max(self.size.width - right.cell_length - 1, 0)
        return Content.assemble(left.truncate(room, ellipsis=True, pad=True), " ", right)

    def rows(self, *rows: tuple[str, str, str]) -> Content:
        """Lines of a label, a value and the value's style."""
        return Content("\n").join(
            self.spread(Content.styled(label, MUTED), Content.styled(value, style)) for label, value, style in rows
        )


def plain(text: str, style: str = "") -> Content:
    """Text from a user or a device. It is never read as markup, and no control character reaches the terminal."""
    return Content.styled(printable(text), style)


def printable(text: str) -> str:
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)
