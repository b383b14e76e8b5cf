"""How many iterations the detector takes."""

from math import ceil

import numpy as np

from testbed.scenario.slots import SLOTS
from tui.plots.axis import Axis
from tui.plots.panel import FramePanel
from tui.state import State


class IterationsPlot(FramePanel):
    """A histogram over the blocks of the latest frames shown."""

    TITLE = "Iterations"
    PERIOD_S = 1.4

    def heading(self, state: State) -> str:
        return f"{SLOTS['detector'].title(state.measured.receiver.detector)} iterations"

    def draw(self, state: State) -> None:
        iterations = np.array([count for frame in state.history.frames for count in frame.iterations] or [0])
        percent = 100 * np.bincount(iterations) / len(iterations)
        last = 10 * max(ceil(iterations.max() / 10), 1)
        axes = self.begin(
            Axis("iterations", -0.5, last + 0.5, whole=True, flush=True),
            Axis("blocks (%)", 0, 20 * ceil(percent.max() / 20), flush=True),
            *[(f"mean {iterations.mean():.1f}", "faint")] * (self.axes.area[0] > 22),
        )
        axes.columns(percent, "fourth")
