"""The spectrum over the last few seconds."""

import numpy as np

from tui.plots.axis import Axis
from tui.plots.spectrum import SpectrumPanel, density_db, frequency_axis, span_db
from tui.state import State

_ROW_S = 0.5
_SHADES = np.array(["#10142b", "#1f2459", "#2b3d83", "#2a6097", "#238799", "#2fa690", "#5cc175", "#a3d85c", "#f2e65c"])
"""Lightness rises all the way, so it reads in grey too. An odd number keeps a flat spectrum in one shade."""


class WaterfallPlot(SpectrumPanel):
    """The newest row is at the top. A time at which RX heard nothing stays blank."""

    TITLE = "Waterfall"
    PERIOD_S = 0.9

    def draw(self, state: State) -> None:
        columns, lines = self.axes.area
        times_s, spectra = zip(*state.history.spectra, strict=True)
        row_times_s = times_s[-1] - _ROW_S * np.arange(2 * lines)
        latest = np.searchsorted(times_s, row_times_s, side="right") - 1
        heard = (latest >= 0) & (row_times_s - np.take(times_s, latest) < state.old_s)
        rows_db = np.array([density_db(spectra[index], columns) for index in latest[heard]])
        low_db, high_db = span_db(*np.percentile(rows_db, [2, 99.5]))
        shades = ((rows_db - low_db) / (high_db - low_db) * len(_SHADES)).astype(int)
        picture = np.full((2 * lines, columns), "", dtype=_SHADES.dtype)
        picture[heard] = _SHADES.take(shades, mode="clip")
        axes = self.begin(
            frequency_axis(spectra[-1]),
            Axis("time (s)", -2 * lines * _ROW_S, 0, flush=True),
            (f"{low_db}", "faint"),
            *(("█", shade) for shade in _SHADES),
            (f"{high_db}" + " dBFS/Hz" * (columns >= 23), "faint"),
        )
        axes.image(picture.tolist())
