"""The equalised symbols."""

from textual_plot import HiResMode

from tui.plots.axis import Axis
from tui.plots.panel import FramePanel
from tui.state import State

_CELL_ASPECT = 2.0


class ConstellationPlot(FramePanel):
    TITLE = "Constellation"

    def draw(self, state: State) -> None:
        frame = state.history.frames[-1]
        columns, rows = self.axes.area
        # Both axes get one scale, so that a circle is round.
        shape = columns / (rows * _CELL_ASPECT)
        reach = (1.25 if rows < 13 else 1.45) * max(1 / shape, 1)
        y = Axis("quadrature", -reach, reach).upright(rows)
        half_width = shape * (y.high - y.low) / 2
        axes = self.begin(Axis("in-phase", -half_width, half_width, flush=True), y)
        shown = 2 * columns * rows // 3  # any more would fill a small plot in
        axes.scatter(
            frame.symbols_i[:shown],
            frame.symbols_q[:shown],
            marker_style=axes.ink("first"),
            hires_mode=HiResMode.BRAILLE,
        )
