"""textual-plot's widget, with slim margins, a legend on one line, bars and a heat map."""

from collections.abc import Sequence
from functools import cached_property
from math import ceil
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from rich.style import Style
from textual.app import ComposeResult, RenderResult
from textual.containers import Grid
from textual.strip import Strip
from textual.widgets import Static
from textual_hires_canvas import Canvas
from textual_plot import PlotWidget

from tui.plots.axis import Axis

SERIES = ("first", "second", "third", "fourth", "faint")
"""The styles that data can be drawn in. Each follows the theme."""
_EIGHTHS = "▁▂▃▄▅▆▇█"


class _Sheet(Canvas):
    """A canvas that frames its plot on two sides only, and is cheap to repaint."""

    @cached_property
    def rich_style(self) -> Style:
        # The canvas asks for this on every line, and Textual would walk the whole DOM each time.
        return super().rich_style

    def notify_style_update(self) -> None:
        self.__dict__.pop("rich_style", None)
        super().notify_style_update()

    def render_line(self, y: int) -> Strip:
        strip = super().render_line(y)
        # The canvas gives an empty line no style, which Textual's NO_COLOR filter cannot take.
        return strip if strip.cell_length else Strip.blank(0, self.rich_style)

    def draw_rectangle_box(self, x0: int, y0: int, x1: int, y1: int, thickness: int = 1, style: str = "") -> None:
        columns, rows = range(x0, x1 + 1), range(y0, y1 + 1)
        self.set_pixels([(x, y0) for x in columns] + [(x1, y) for y in rows], " ", "")
        self.set_pixels([(x0, y) for y in rows], "│", style)
        self.set_pixels([(x, y1) for x in columns], "─", style)
        self.set_pixel(x0, y1, "└", style)


class Axes(PlotWidget, can_focus=False, inherit_bindings=False):
    """Call `begin`, then the library's `plot` and `scatter`. The top line has the y label and the legend."""

    ALLOW_SELECT = False
    COMPONENT_CLASSES: ClassVar[set[str]] = {f"axes--{name}" for name in SERIES}

    def __init__(self) -> None:
        super().__init__(allow_pan_and_zoom=False)
        self._sheets = [_Sheet(1, 1, id=name) for name in ("margin-top", "margin-left", "plot", "margin-bottom")]
        self._x = self._y = Axis("", 0, 1)
        self._top_line: list[tuple[str, str]] = []
        self._cells: list[tuple[int, int, str, str]] = []
        self._inks: dict[str, str] = {}
        self.set_reactive(PlotWidget.margin_top, 0)
        self.set_reactive(PlotWidget.margin_left, 6)
        self.set_reactive(PlotWidget.margin_bottom, 1)

    def compose(self) -> ComposeResult:
        yield Grid(*self._sheets)
        yield Static(id="legend")

    @property
    def area(self) -> tuple[int, int]:
        """The columns and rows that data can take."""
        return self.size.width - self.margin_left - 2, self.size.height - self.margin_bottom - 2

    def ink(self, series: str) -> str:
        """The style of one of `SERIES` in the present theme. A colour stands for itself."""
        if series not in SERIES:
            return series
        if series not in self._inks:
            self._inks[series] = str(Style(color=self.get_component_rich_style(f"axes--{series}").color))
        return self._inks[series]

    def notify_style_update(self) -> None:
        self._inks = {}
        super().notify_style_update()

    def on_canvas_resize(self) -> None:
        # The library can miss a change of size that comes between a layout and its next drawing.
        self._needs_canvas_resize = True
        self._rerender()

    def begin(self, x: Axis, y: Axis, legend: Sequence[tuple[str, str]] = ()) -> str:
        """Start a new picture. `legend` holds pairs of text and series. Returns the caption to put below it.

        That is the x label, and the y label too if the legend leaves no room for it on the top line.
        """
        self.clear()
        columns, rows = self.area
        self._x, self._y, self._cells = x.across(columns), y.upright(rows), []
        self.set_xlimits(self._x.low, self._x.high)
        self.set_ylimits(self._y.low, self._y.high)
        self.set_x_formatter(self._x)
        self.set_y_formatter(self._y)
        # Entries of one character, such as the shades of a scale, touch each other.
        gap = " " * (sum(len(text) + 2 * (len(text) > 1) for text, _ in legend) <= columns + 1)
        entries = [(text if len(text) == 1 else f"{gap}{text} ", self.ink(series)) for text, series in legend]
        spare = columns + 1 - sum(len(text) for text, _ in entries)
        fits = spare > len(y.label) + 1
        lead = f" {y.label}" if fits else ""
        self._top_line = [(lead.ljust(spare), str(self.get_component_rich_style("plot--label"))), *entries]
        return x.label if fits else f"↑ {y.label} → {x.label}"

    def rule(self, x: float) -> None:
        """A dotted upright line, behind whatever is plotted after it."""
        rows = self.area[1]
        heights = self._y.low + (self._y.high - self._y.low) * (np.arange(rows) + 0.5) / rows
        self.scatter(np.full(rows, x), heights, "┊", self.ink("faint"))

    def columns(self, heights: NDArray[np.float64], series: str) -> None:
        """Bars at x = 0, 1, 2, … on a flush y axis. They rise in eighths of a line, and even the smallest shows."""
        columns, rows = self.area
        eighths = np.zeros(columns, dtype=int)
        width = max(int(0.8 * columns / (self._x.high - self._x.low)), 1)
        for x in np.flatnonzero(heights):
            left = max(round((x - self._x.low) / (self._x.high - self._x.low) * columns - width / 2), 0)
            bar = eighths[left : left + width]
            bar[:] = np.maximum(bar, ceil(8 * rows * heights[x] / self._y.high))
        self._cells = [
            (column + 1, rows - row, _EIGHTHS[min(height - 8 * row, 8) - 1], self.ink(series))
            for column, height in enumerate(eighths.tolist())
            for row in range(ceil(height / 8))
        ]

    def image(self, colours: Sequence[Sequence[str]]) -> None:
        """Fill the area from the top with rows of colours, two to a line of text. An empty colour is left blank."""
        self._cells = [
            (column, row, "▀", f"{above} on {below}" if below else above)
            for row, (upper, lower) in enumerate(zip(colours[::2], colours[1::2], strict=True), start=1)
            for column, (above, below) in enumerate(zip(upper, lower, strict=True), start=1)
            if above
        ]

    def combine_quad_with_pixel(self, quad: tuple[int, int, int, int], canvas: Canvas, x: int, y: int) -> str:
        """The library's tick marks, thin, and on the two framed sides only."""
        _, _, below, left = quad
        under = canvas.get_pixel(x, y)[0]
        return under if under == "└" else "┬" if below else "┤" if left else under

    def render(self) -> RenderResult:
        if not (self._top_line and self._needs_rerender) or min(self.area) < 2:
            return ""
        _, left, sheet, bottom = self._sheets
        with left.batch_refresh(), sheet.batch_refresh(), bottom.batch_refresh():
            super().render()
            for cell in self._cells:
                sheet.set_pixel(*cell)
            # Not by `write_text`, which would read a legend made of the user's values as markup.
            top_line = ((character, style) for text, style in self._top_line for character in text)
            for column, (character, style) in enumerate(top_line, start=1):
                sheet.set_pixel(column, 0, character, style)
        return ""
