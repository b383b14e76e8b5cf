"""A sweep's BER curves, which grow point by point."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import cycle
from math import log10

from textual_plot import HiResMode

from testbed.runlog.records import Counts
from testbed.scenario import KEYS, Scenario
from testbed.scenario.changes import show_value
from tui.plots.axes import SERIES
from tui.plots.axis import Axis, decades
from tui.plots.panel import Panel
from tui.state import State
from tui.units import prefix

_MARKERS = "●■▲◆★✚◐"


def abscissa(scenario: Scenario) -> tuple[str, list[float]] | None:
    """The swept key to plot against, with its values: Eb/N0 if it is swept, or else the number with most values."""
    columns = {
        key: [float(value) for value in values if isinstance(value, int | float) and not isinstance(value, bool)]
        for axis in scenario.sweep.axes
        for key, values in zip(axis.keys, zip(*axis.values, strict=True), strict=True)
    }
    usable = [(key, values) for key, values in columns.items() if len(set(values)) > 1]
    return max(usable, key=lambda item: (item[0] == "channel.ebn0_db", len(set(item[1]))), default=None)


@dataclass(frozen=True)
class _Mark:
    """A point's error rate and its interval."""

    x: float
    rate: float
    low: float
    high: float
    flagged: bool


def _mark(x: float, counts: Counts) -> _Mark | None:
    """The BER or, with a payload, the codeword error rate. That has no interval, and with no errors is drawn at one."""
    if counts.ber is not None:
        low, high = counts.ber_ci95 or (0, 1)
        return _Mark(x, counts.ber, low, high, counts.flagged)
    if counts.codeword_error_rate is not None:
        level = counts.codeword_error_rate or 1 / counts.codewords
        return _Mark(x, counts.codeword_error_rate, level, level, counts.flagged)
    return None


class SweepPlot(Panel):
    """A curve for each combination of the other keys. A point with no errors is drawn at its upper bound.

    One that holds frames which RX flagged is a "!" in its curve's colour.
    """

    TITLE = "BER by point"
    EMPTY = "No points yet"
    PERIOD_S = 0.9

    def heading(self, state: State) -> str:
        return "Codeword errors by point" if state.has_payload else self.TITLE

    def data(self, state: State) -> object:
        return sum(point.counts.frames_received for point in state.telemetry.progress.points) or None

    def draw(self, state: State) -> None:
        progress = state.telemetry.progress
        key, values = abscissa(state.plan) or ("point", [1, max(progress.points_total, 2)])
        unit = KEYS[key].unit if key in KEYS else ""
        scale, si = prefix(max(map(abs, values))) if unit in ("Hz", "s") else (1.0, "")
        curves: dict[str, list[_Mark]] = defaultdict(list)
        for point in progress.points:
            x = point.index + 1 if key == "point" else point.values[key]
            if isinstance(x, int | float) and (mark := _mark(x / scale, point.counts)):
                others = (show_value(value) for name, value in point.values.items() if key not in (name, "point"))
                curves[" ".join(others)].append(mark)
        marks = [mark for curve in curves.values() for mark in curve]
        y = decades(
            "share wrong" if state.has_payload else "BER", [log10(each.rate or each.high) for each in marks] or [0]
        )
        looks = list(zip(curves, cycle(_MARKERS), cycle(SERIES[:4]), strict=False))
        margin = 0.04 * (max(values) - min(values))
        axes = self.begin(
            Axis(
                f"{key} ({si}{unit})" if unit else key,
                (min(values) - margin) / scale,
                (max(values) + margin) / scale,
                whole=key == "point" or KEYS[key].kind is int,
            ),
            y,
            *((f"{marker} {name}", series) for name, marker, series in looks if name),
            *[("▽ no errors" if state.has_payload else "▽ at most", "faint")] * any(not each.rate for each in marks),
            *[("! flagged", "faint")] * any(each.flagged for each in marks),
        )
        for name, _, series in looks:
            line = sorted((each.x, log10(each.rate)) for each in curves[name] if each.rate)
            if len(line) > 1 and key != "point":
                axes.plot([x for x, _ in line], [log for _, log in line], axes.ink(series), HiResMode.BRAILLE)
        for name, marker, series in looks:
            for each in curves[name]:
                if each.rate:
                    reach = [log10(each.low) if each.low else y.low, log10(each.high)]
                    axes.plot([each.x, each.x], reach, axes.ink(series), HiResMode.BRAILLE)
                symbol = "▽" if not each.rate else "!" if each.flagged else marker
                axes.scatter([each.x], [log10(each.rate or each.high)], symbol, axes.ink(series))
