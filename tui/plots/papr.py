"""The distribution of PAPR, against OFDM's."""

from math import ceil, log10

import numpy as np
from numpy.typing import NDArray
from textual_plot import HiResMode

from testbed.runlog.records import PAPR_BIN_DB
from testbed.scenario.slots import SLOTS
from testbed.simulation.theory import ofdm_papr_ccdf
from tui.plots.axis import Axis
from tui.plots.panel import Panel
from tui.state import State

_HIGHEST_START_DB = 6
_LEAST_TOP_DB = 12


def exceedance(histogram: list[int]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The lower edge of each bin up to the last one used, and log10 of the share of blocks at or above that edge."""
    blocks = np.trim_zeros(np.array(histogram), "b")
    at_or_above = blocks[::-1].cumsum()[::-1]
    return PAPR_BIN_DB * np.arange(len(blocks), dtype=float), np.log10(at_or_above / at_or_above[0])


class PaprPlot(Panel):
    """OFDM's curve is the closed form for the same block length, at the symbol rate."""

    TITLE = "PAPR"
    PERIOD_S = 2.0

    def data(self, state: State) -> object:
        blocks = sum(state.telemetry.papr_histogram)
        return (state.telemetry.config, blocks) if blocks else None

    def age_s(self, state: State) -> float | None:
        return state.history.still_for_s("frames_sent") or 0.0

    def draw(self, state: State) -> None:
        telemetry, waveform = state.telemetry, state.measured.waveform
        levels_db, logs = exceedance(telemetry.papr_histogram)
        shaped = waveform.oversample > 1 and any(telemetry.papr_dac_histogram)
        dac_levels_db, dac_logs = exceedance(telemetry.papr_dac_histogram) if shaped else (levels_db, logs)
        top_db = max(_LEAST_TOP_DB, ceil(levels_db[-1]), ceil(dac_levels_db[-1]))
        least_db = min(int(np.flatnonzero(telemetry.papr_histogram)[0] * PAPR_BIN_DB), _HIGHEST_START_DB)
        lowest = -max(ceil(log10(sum(telemetry.papr_histogram))), 2)
        axes = self.begin(
            Axis("x (dB)", least_db, top_db, flush=True),
            Axis("P(PAPR > x)", lowest, 0, log=True),
            (f"⠒ {SLOTS['waveform'].title(waveform.kind)}", "first"),
            *[("+ DAC", "third")] * shaped,
            ("∘ OFDM" if self.axes.area[0] < 50 else "∘ OFDM in theory", "second"),
        )
        columns = axes.area[0]
        marks_db = least_db + (top_db - least_db) * (np.arange(columns) + 0.5) / columns
        if shaped:
            dac = np.interp(marks_db, dac_levels_db, dac_logs, right=np.nan)
            axes.scatter(marks_db, dac, "+", axes.ink("third"))
        ofdm = ofdm_papr_ccdf(marks_db, waveform.m * waveform.n)
        axes.scatter(marks_db, np.log10(ofdm.clip(min=1e-30)), "∘", axes.ink("second"))
        # The curve drops to the axis where no block went higher, which is all that a constant envelope shows.
        axes.plot([*levels_db, levels_db[-1] + PAPR_BIN_DB], [*logs, lowest], axes.ink("first"), HiResMode.BRAILLE)
