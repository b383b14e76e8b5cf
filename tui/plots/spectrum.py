"""The spectrum at RX's input."""

from math import ceil, floor

import numpy as np
from numpy.typing import NDArray
from textual_plot import HiResMode

from testbed.link.telemetry import Spectrum
from tui import units
from tui.plots.axis import Axis
from tui.plots.panel import Panel
from tui.state import State

_LIMIT_DB = 200.0
_STEP_DB = 5
_LEAST_SPAN_DB = 20


def density_db(spectrum: Spectrum, columns: int) -> NDArray[np.float64]:
    """Power in dBFS/Hz, averaged over the bins that fall in each of `columns` equal bands."""
    power = 10 ** (np.fmin(np.fmax(spectrum.power_db, -_LIMIT_DB), _LIMIT_DB) / 10)
    edges = np.arange(columns) * len(power) // columns
    bins = np.maximum(np.diff(edges, append=len(power)), 1)
    return 10 * np.log10(np.add.reduceat(power, edges) / bins / spectrum.rate_hz)


def span_db(low_db: float, high_db: float) -> tuple[int, int]:
    """Round limits around those two, so that the scale holds still."""
    middle = _STEP_DB * round((low_db + high_db) / 2 / _STEP_DB)
    return (
        min(_STEP_DB * floor(low_db / _STEP_DB), middle - _LEAST_SPAN_DB // 2),
        max(_STEP_DB * ceil(high_db / _STEP_DB), middle + _LEAST_SPAN_DB // 2),
    )


def frequency_axis(spectrum: Spectrum) -> Axis:
    scale, prefix = units.prefix(spectrum.rate_hz / 2)
    edge = spectrum.rate_hz / 2 / scale
    return Axis(f"offset ({prefix}Hz)", -edge, edge, flush=True)


class SpectrumPanel(Panel):
    """A plot of what RX hears, whether or not it is locked."""

    EMPTY = "No samples yet"

    def data(self, state: State) -> object:
        return state.history.spectra[-1][1].serial if state.history.spectra else None

    def age_s(self, state: State) -> float | None:
        return state.telemetry.spectrum.age_s if state.telemetry.spectrum else None


class SpectrumPlot(SpectrumPanel):
    TITLE = "Spectrum"

    def draw(self, state: State) -> None:
        columns = self.axes.area[0]
        spectrum = state.history.spectra[-1][1]
        recent_db = np.array([density_db(earlier, columns) for _, earlier in list(state.history.spectra)[-12:]])
        x = frequency_axis(spectrum)
        y = Axis("dBFS/Hz", *span_db(recent_db.min(), recent_db.max() + 1))
        axes = self.begin(x, y, *[(f"total {spectrum.level_db:.1f} dBFS", "faint")] * (columns >= 27))
        offsets = x.low + (x.high - x.low) * (np.arange(columns) + 0.5) / columns
        axes.plot(offsets, recent_db[-1], axes.ink("third"), HiResMode.BRAILLE)
