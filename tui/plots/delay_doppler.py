"""The estimated paths over the true ones."""

from collections.abc import Callable
from math import ceil, floor, log10
from statistics import median_high

from tui import units
from tui.plots.alignment import Overlay, Spot, overlay
from tui.plots.axis import Axis
from tui.plots.panel import FramePanel
from tui.state import State


class DelayDopplerPlot(FramePanel):
    """One frame's paths. An estimate far below the strongest is only a dot, and one beyond the axes is counted."""

    TITLE = "Delay-Doppler"
    PERIOD_S = 0.45

    def draw(self, state: State) -> None:
        scenario, rate_hz = state.measured, state.measured.waveform.sample_rate_hz
        # No receiver can tell a carrier offset from a Doppler shift that all paths share, and it can be far larger.
        offset = scenario.impairments.carrier_offset_hz != 0 or scenario.device_kind("rx") != "emulator"
        recent = [overlay(frame, centre_doppler=offset) for frame in state.history.frames]
        true, found, weak = recent[-1]
        reach_s = _reach(recent, lambda spot: spot.delay_s, least=4 / rate_hz)
        reach_hz = _reach(recent, lambda spot: abs(spot.doppler_hz), least=1e-4 * rate_hz)
        earliest_s = -0.04 * reach_s
        (second, delay_prefix), (hertz, doppler_prefix) = units.prefix(reach_s), units.prefix(reach_hz)
        inside = [spot for spot in found if earliest_s <= spot.delay_s <= reach_s and abs(spot.doppler_hz) <= reach_hz]
        legend = [("○ true", "second"), ("× found", "first"), ("◉ both", "third")]
        axes = self.begin(
            Axis(f"delay ({delay_prefix}s)", earliest_s / second, reach_s / second),
            Axis(f"Doppler{' − mean' * offset} ({doppler_prefix}Hz)", -reach_hz / hertz, reach_hz / hertz),
            *[(f"{len(found) - len(inside)} × off scale", "first")] * (inside != found),
            *(legend if true else legend[1:2]),
        )
        columns, rows = axes.area
        prefix_s = scenario.waveform.cp / rate_hz
        if prefix_s < reach_s:
            axes.rule(prefix_s / second)

        def mark(spots: list[Spot], marker: str, series: str) -> None:
            delays, dopplers = [spot.delay_s / second for spot in spots], [spot.doppler_hz / hertz for spot in spots]
            axes.scatter(delays, dopplers, marker, axes.ink(series))

        def among(spot: Spot, others: list[Spot]) -> bool:
            """Whether one of them is nearer than the plot can show: half a character each way."""
            return any(
                abs(spot.delay_s - other.delay_s) < reach_s / columns / 2
                and abs(spot.doppler_hz - other.doppler_hz) < reach_hz / rows
                for other in others
            )

        mark(weak, "·", "faint")
        mark(true, "○", "second")
        mark([spot for spot in inside if not among(spot, true)], "×", "first")
        mark([spot for spot in true if among(spot, found + weak)], "◉", "third")


def _reach(frames: list[Overlay], size: Callable[[Spot], float], least: float) -> float:
    """A round limit for an axis. It holds every true path and a usual frame's estimates, but not one bad frame's."""
    true = [size(spot) for frame in frames for spot in frame.true]
    found = median_high(max(map(size, frame.found), default=0) for frame in frames)
    largest = max(least, found, *true)
    step = 10 ** floor(log10(largest)) / 4
    return step * ceil(1.08 * largest / step)
