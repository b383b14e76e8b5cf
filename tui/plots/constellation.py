"""The equalised symbols."""

from textual_plot import HiResMode

from tui.plots.axes import Axis
from tui.plots.panel import FramePanel
from tui.state import State

_REACH = 1.6
_CELL_ASPECT = 2.0


class ConstellationPlot(FramePanel):
    TITLE = "Constellation"

    def draw(self, state: State) -> None:
        frame = state.history.frames[-1]
        columns, rows = self.axes.area
        shape = columns / (rows * _CELL_ASPECT)  # both axes get one scale, so that a circle is round
        wide, high = _REACH * max(shape, 1), _REACH * max(1 / shape, 1)
        axes = self.begin(Axis("in-phase", -wide, wide), Axis("quadrature", -high, high))
        shown = 2 * columns * rows // 3  # any more would fill a small plot in
        axes.scatter(
            frame.symbols_i[:shown],
            frame.symbols_q[:shown],
            marker_style=axes.ink("first"),
            hires_mode=HiResMode.BRAILLE,
        )
