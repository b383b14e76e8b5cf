"""What all plots share: a titled frame that is redrawn only when it is seen and has changed."""

import time
from typing import ClassVar

from textual.app import ComposeResult
from textual.content import Content
from textual.message import Message
from textual.widget import Widget
from textual.widgets import Static
from textual_hires_canvas import Canvas

from tui.plots.axes import Axes
from tui.plots.axis import Axis
from tui.state import State


class Panel(Widget):
    """A subclass gives `TITLE`, `data` and `draw`. The x label goes in the lower border, to save a line."""

    TITLE: ClassVar[str]
    EMPTY: ClassVar[str] = "No frames yet"
    PERIOD_S: ClassVar[float] = 0.0
    """The least time between redraws, for a plot that changes slowly."""

    class Exposed(Message):
        """It has come into view or changed size, and should not have to wait for the next refresh."""

    def __init__(self) -> None:
        super().__init__(classes="-empty")
        self.axes = Axes()
        self.drawn_at_s = 0.0
        self._in_view = False
        self._drawn: object = None
        self._picture: object = None
        self._title = self._caption = ""

    def compose(self) -> ComposeResult:
        yield self.axes
        yield Static(self.EMPTY, classes="empty")

    def data(self, state: State) -> object:
        """Something that changes whenever the picture would. It is None if there is nothing to draw."""
        raise NotImplementedError

    def draw(self, state: State) -> None:
        raise NotImplementedError

    def age_s(self, state: State) -> float | None:
        """How old the data is. None means that it cannot grow old."""
        return None

    def heading(self, state: State) -> str:
        return self.TITLE

    def begin(self, x: Axis, y: Axis, *legend: tuple[str, str]) -> Axes:
        self._set_caption(self.axes.begin(x, y, legend))
        return self.axes

    def _set_caption(self, caption: str) -> None:
        if caption != self._caption:
            self._caption = caption
            self.border_subtitle = Content(caption)

    def on_show(self) -> None:
        self._in_view = True
        self.post_message(self.Exposed())

    def on_canvas_resize(self, event: Canvas.Resize) -> None:
        if event.canvas.id == "plot":
            self.post_message(self.Exposed())

    def on_hide(self) -> None:
        self._in_view = False
        self._picture = None

    def follow(self, state: State) -> bool:
        """Keep the title true, and draw at once a picture that is missing. Returns whether a redraw is due."""
        if not self._in_view:
            return False
        data = self.data(state)
        staleness = "" if data is None else state.staleness(self.age_s(state))
        title = " · ".join(filter(None, (self.heading(state), staleness)))
        if title != self._title:
            self._title = title
            self.border_title = Content(title)
        if (data is None, bool(staleness)) != (self.has_class("-empty"), self.has_class("-old")):
            self.update_classes({"-empty": data is None, "-old": bool(staleness)})
        if data is None or min(self.axes.area) < 2:
            self._picture = None
            self._set_caption("")
            return False
        picture = (self.axes.area, self.app.theme, state.telemetry.run, bool(staleness))
        if picture != self._picture:
            self._picture = picture
            self.redraw(state)
        return data != self._drawn and time.monotonic() - self.drawn_at_s >= self.PERIOD_S

    def redraw(self, state: State) -> None:
        self._drawn, self.drawn_at_s = self.data(state), time.monotonic()
        self.draw(state)
        self.axes.render()  # left to Textual, this would come within one repaint of the screen and ask for a second


class FramePanel(Panel):
    """A plot of the latest frame that RX showed."""

    def data(self, state: State) -> object:
        return state.history.frames[-1].frame if state.history.frames else None

    def age_s(self, state: State) -> float | None:
        return state.telemetry.view.age_s if state.telemetry.view else None
