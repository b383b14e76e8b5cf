"""A sweep's BER curves, which grow point by point."""

from collections import defaultdict
from itertools import cycle
from math import log10

from textual_plot import HiResMode

from testbed.experiment import PointResult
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
        key: [float(value) for value in values if isinstance(value, int | float)]
        for axis in scenario.sweep.axes
        for key, values in zip(axis.keys, zip(*axis.values, strict=True), strict=True)
        if KEYS[key].kind in (int, float)
    }
    usable = [(key, values) for key, values in columns.items() if len(set(values)) > 1]
    return max(usable, key=lambda item: (item[0] == "channel.ebn0_db", len(set(item[1]))), default=None)


class SweepPlot(Panel):
    """A curve for each combination of the other keys. A point with no errors is drawn at its upper bound.

    One that holds frames which RX flagged is a "!" in its curve's colour.
    """

    TITLE = "BER by point"
    EMPTY = "No points yet"
    PERIOD_S = 0.9

    def data(self, state: State) -> object:
        return sum(point.counts.bits for point in state.telemetry.progress.points) or None

    def draw(self, state: State) -> None:
        progress = state.telemetry.progress
        key, values = abscissa(state.plan) or ("point", [1, max(progress.points_total, 2)])
        unit = KEYS[key].unit if key in KEYS else ""
        scale, si = prefix(max(map(abs, values))) if unit in ("Hz", "s") else (1.0, "")
        curves: dict[str, list[tuple[float, PointResult]]] = defaultdict(list)
        for point in progress.points:
            x = point.index + 1 if key == "point" else point.values[key]
            if point.counts.bits and isinstance(x, int | float):
                others = (show_value(value) for name, value in point.values.items() if key not in (name, "point"))
                curves[" ".join(others)].append((x / scale, point))
        counts = [point.counts for curve in curves.values() for _, point in curve]
        y = decades("BER", [log10(each.ber or (each.ber_ci95 or (0, 1))[1]) for each in counts] or [0])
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
            *[("▽ at most", "faint")] * any(not each.ber for each in counts),
            *[("! flagged", "faint")] * any(each.flagged for each in counts),
        )
        for name, _, series in looks:
            line = sorted((x, log10(point.counts.ber)) for x, point in curves[name] if point.counts.ber)
            if len(line) > 1 and key != "point":
                axes.plot([x for x, _ in line], [log for _, log in line], axes.ink(series), HiResMode.BRAILLE)
        for name, marker, series in looks:
            for x, point in curves[name]:
                ber, (low, high) = point.counts.ber, point.counts.ber_ci95 or (0, 1)
                if ber:
                    axes.plot([x, x], [log10(low) if low else y.low, log10(high)], axes.ink(series), HiResMode.BRAILLE)
                mark = "▽" if not ber else "!" if point.counts.flagged else marker
                axes.scatter([x], [log10(ber or high)], mark, axes.ink(series))
