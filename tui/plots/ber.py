"""BER over time, or the codeword error rate where the BER is unknown."""

from itertools import groupby
from math import log10

from textual_plot import HiResMode

from tui.plots.axes import Axes
from tui.plots.axis import Axis, decades
from tui.plots.panel import Panel
from tui.state import State

_LEAST_SPAN_S = 10.0


class BerPlot(Panel):
    """A period with no errors is marked at the rate that one error would have given. The line breaks at a change.

    Coded frames have a second line, for the BER before decoding.
    """

    TITLE = "BER over time"
    PERIOD_S = 0.9

    def heading(self, state: State) -> str:
        return "Codeword errors over time" if state.has_payload else self.TITLE

    def data(self, state: State) -> object:
        return state.history.ber[-1] if state.history.ber else None

    def age_s(self, state: State) -> float | None:
        return state.history.still_for_s("frames_received") or 0.0

    def draw(self, state: State) -> None:
        samples = state.history.ber
        by_codewords = not samples[-1].bits
        counted = {
            sample: (sample.codeword_errors, sample.codewords) if by_codewords else (sample.bit_errors, sample.bits)
            for sample in samples
        }
        levels = {sample: log10(max(errors, 1) / trials) for sample, (errors, trials) in counted.items() if trials}
        raw = {
            each: log10(each.raw_bit_errors / each.raw_bits)
            for each in levels
            if each.codewords and each.raw_bit_errors
        }
        clean = [sample for sample in levels if not counted[sample][0]]
        changed = samples[0].config != samples[-1].config
        start_s = samples[0].time_s if len(samples) == samples.maxlen or samples[0].time_s > _LEAST_SPAN_S else 0
        end_s = samples[-1].time_s
        if state.telemetry.active:
            end_s = max(end_s, start_s + _LEAST_SPAN_S)
        axes = self.begin(
            Axis("air time (s)", start_s, max(end_s, start_s + 1e-3)),
            decades("share wrong" if by_codewords else "BER", [*levels.values(), *raw.values()] or [0]),
            *[("⠒ raw", "second"), ("⠒ decoded", "first")] * bool(raw),
            *[("▽ no errors", "third")] * bool(clean),
            *[("┊ change", "faint")] * changed,
        )
        for config, group in groupby(levels, lambda sample: sample.config):
            stretch = list(group)
            if config != samples[0].config:
                axes.rule(stretch[0].time_s)
            _line(axes, [(sample.time_s, raw[sample]) for sample in stretch if sample in raw], "second")
            for has_errors, run in groupby(stretch, lambda sample: bool(counted[sample][0])):
                points = [(sample.time_s, levels[sample]) for sample in run]
                if has_errors:
                    _line(axes, points, "first")
                else:
                    axes.scatter([x for x, _ in points], [y for _, y in points], "▽", axes.ink("third"))


def _line(axes: Axes, points: list[tuple[float, float]], series: str) -> None:
    times_s, logs = [x for x, _ in points], [y for _, y in points]
    if len(points) == 1:
        axes.scatter(times_s, logs, "•", axes.ink(series))
    elif points:
        axes.plot(times_s, logs, axes.ink(series), HiResMode.BRAILLE)
