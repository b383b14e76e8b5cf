"""BER over time."""

from itertools import groupby
from math import log10

from textual_plot import HiResMode

from tui.plots.axis import Axis, decades
from tui.plots.panel import Panel
from tui.state import State

_LEAST_SPAN_S = 10.0


class BerPlot(Panel):
    """A period with no errors is marked at the BER that one error would have given. The line breaks at a change."""

    TITLE = "BER over time"
    PERIOD_S = 0.9

    def data(self, state: State) -> object:
        return state.history.ber[-1] if state.history.ber else None

    def age_s(self, state: State) -> float | None:
        return state.history.still_for_s("bits") or 0.0

    def draw(self, state: State) -> None:
        samples = state.history.ber
        levels = {sample: log10(max(sample.bit_errors, 1) / sample.bits) for sample in samples}
        clean = [sample for sample in samples if not sample.bit_errors]
        changed = samples[0].config != samples[-1].config
        start_s = samples[0].time_s if len(samples) == samples.maxlen or samples[0].time_s > _LEAST_SPAN_S else 0
        end_s = samples[-1].time_s
        if state.telemetry.active:
            end_s = max(end_s, start_s + _LEAST_SPAN_S)
        axes = self.begin(
            Axis("air time (s)", start_s, max(end_s, start_s + 1e-3)),
            decades("BER", levels.values()),
            *[("▽ no errors", "third")] * bool(clean),
            *[("┊ change", "faint")] * changed,
        )
        for config, group in groupby(samples, lambda sample: sample.config):
            stretch = list(group)
            if config != samples[0].config:
                axes.rule(stretch[0].time_s)
            for has_errors, run in groupby(stretch, lambda sample: bool(sample.bit_errors)):
                times_s, logs = zip(*((sample.time_s, levels[sample]) for sample in run), strict=True)
                if not has_errors:
                    axes.scatter(times_s, logs, "▽", axes.ink("third"))
                elif len(logs) == 1:
                    axes.scatter(times_s, logs, "•", axes.ink("first"))
                else:
                    axes.plot(times_s, logs, axes.ink("first"), HiResMode.BRAILLE)
