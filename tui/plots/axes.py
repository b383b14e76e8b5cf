"""textual-plot's widget, with slim margins, logarithmic labels and a heat map."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, floor, log10
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from rich.style import Style
from textual.app import ComposeResult, RenderResult
from textual.containers import Grid
from textual.widgets import Static
from textual_hires_canvas import Canvas
from textual_plot import AxisFormatter, PlotWidget

SERIES = ("first", "second", "third", "fourth", "faint")
"""The styles that data can be drawn in. Each follows the theme."""
_EIGHTHS = "▁▂▃▄▅▆▇█"


@dataclass(frozen=True)
class Axis(AxisFormatter):
    """A range and its label. On a `log` axis the limits and the data are powers of ten."""

    label: str
    low: float
    high: float
    log: bool = False
    whole: bool = False

    def get_ticks(self, min_: float, max_: float, max_ticks: int = 8) -> list[float]:
        """At most `max_ticks` round values, and never fewer than the range needs to be read."""
        least = (max_ - min_) / max(max_ticks - 1, 2)
        if self.log:
            step: float = ceil(least)
        else:
            decade = 10.0 ** floor(log10(least))
            step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least)
            step = max(step, 1) if self.whole else step
        return [index * step for index in range(ceil(min_ / step), floor(max_ / step) + 1)]

    def get_labels_for_ticks(self, ticks: Sequence[float]) -> list[str]:
        if self.log:
            return [f"1e{tick:.0f}" if tick else "1" for tick in ticks]
        return [f"{tick:g}" for tick in ticks]


def decades(label: str, logs: Iterable[float]) -> Axis:
    """A log axis of at least two whole decades around probabilities, given as powers of ten."""
    values = list(logs)
    high = min(floor(max(values)) + 1, 0)
    return Axis(label, min(ceil(min(values)) - 1, high - 2), high, log=True)


class _Sheet(Canvas):
    """A canvas that frames its plot on two sides only, and is cheap to repaint."""

    @cached_property
    def rich_style(self) -> Style:
        # The canvas asks for this on every line, and Textual would walk the whole DOM each time.
        return super().rich_style

    def notify_style_update(self) -> None:
        self.__dict__.pop("rich_style", None)
        super().notify_style_update()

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
        self._legend: Sequence[tuple[str, str]] = ()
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

    def begin(self, x: Axis, y: Axis, legend: Sequence[tuple[str, str]] = ()) -> None:
        """Start a new picture. `legend` holds pairs of text and series."""
        self.clear()
        columns, rows = self.area
        self._x, self._y, self._legend, self._cells = x, y, legend, []
        self.set_xlimits(x.low, x.high)
        self.set_ylimits(y.low, y.high)
        self.set_x_formatter(x)
        self.set_y_formatter(y)
        self.set_xticks(x.get_ticks(x.low, x.high, min(columns // 6 + 1, 11)))
        self.set_yticks(y.get_ticks(y.low, y.high, min(rows if y.log else rows // 2 + 2, 9)))

    def rule(self, x: float) -> None:
        """A dotted upright line, behind whatever is plotted after it."""
        rows = self.area[1]
        heights = self._y.low + (self._y.high - self._y.low) * (np.arange(rows) + 0.5) / rows
        self.scatter(np.full(rows, x), heights, "┊", self.ink("faint"))

    def columns(self, heights: NDArray[np.float64], series: str) -> None:
        """Bars at x = 0, 1, 2, … They rise in eighths of a line, and even the smallest shows."""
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
        if min(self.area) < 2 or not self._needs_rerender:
            return ""
        _, left, sheet, bottom = self._sheets
        with left.batch_refresh(), sheet.batch_refresh(), bottom.batch_refresh():
            super().render()
            for cell in self._cells:
                sheet.set_pixel(*cell)
            self._write_top_line(sheet)
        return ""

    def _write_top_line(self, sheet: Canvas) -> None:
        def write(column: int, text: str, style: str) -> None:
            # Not `write_text`, which would read a legend made of the user's values as markup.
            for offset, character in enumerate(text):
                sheet.set_pixel(column + offset, 0, character, style)

        write(2, self._y.label, str(self.get_component_rich_style("plot--label")))
        # Entries of one character, such as the shades of a scale, touch each other.
        entries = [(text if len(text) == 1 else f" {text} ", series) for text, series in self._legend]
        column = max(self.area[0] + 2 - sum(len(text) for text, _ in entries), len(self._y.label) + 2)
        for text, series in entries:
            write(column, text, self.ink(series))
            column += len(text)
