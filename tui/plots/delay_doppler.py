"""The estimated paths over the true ones."""

import dataclasses
from collections.abc import Callable, Sequence
from math import ceil, floor, log10
from statistics import fmean, median_high

from msgspec.structs import replace

from testbed.link.telemetry import FrameView
from testbed.scenario import PathSpec
from tui import units
from tui.plots.axis import Axis
from tui.plots.panel import FramePanel
from tui.state import State

_WEAK_DB = 25.0


class DelayDopplerPlot(FramePanel):
    """One frame's paths. An estimate far below the strongest is only a dot, and one beyond the axes is counted."""

    TITLE = "Delay-Doppler"

    def draw(self, state: State) -> None:
        scenario, rate_hz = state.measured, state.measured.waveform.sample_rate_hz
        # No receiver can tell a carrier offset from a Doppler shift that all paths share, and it can be far larger.
        offset = scenario.impairments.carrier_offset_hz != 0 or scenario.device_kind("rx") != "emulator"
        frames = [
            replace(frame, paths=_centred(frame.paths), true_paths=_centred(frame.true_paths)) if offset else frame
            for frame in state.history.frames
        ]
        frame, strong = frames[-1], _strong(frames[-1].paths)
        reach_s = _reach(frames, lambda path: path.delay_s, least=4 / rate_hz)
        reach_hz = _reach(frames, lambda path: abs(path.doppler_hz), least=1e-4 * rate_hz)
        (second, delay_prefix), (hertz, doppler_prefix) = units.prefix(reach_s), units.prefix(reach_hz)
        outside = sum(path.delay_s > reach_s or abs(path.doppler_hz) > reach_hz for path in strong)
        legend = [("○ true", "second"), ("× found", "first"), ("◉ both", "third")]
        axes = self.begin(
            Axis(f"delay ({delay_prefix}s)", -0.04 * reach_s / second, reach_s / second),
            Axis(f"Doppler{' − mean' * offset} ({doppler_prefix}Hz)", -reach_hz / hertz, reach_hz / hertz),
            *[(f"{outside} × off scale", "first")] * bool(outside),
            *(legend if frame.true_paths else legend[1:2]),
        )
        prefix_s = scenario.waveform.cp / rate_hz
        if prefix_s < reach_s:
            axes.rule(prefix_s / second)

        def mark(paths: list[PathSpec], marker: str, series: str) -> None:
            delays, dopplers = [path.delay_s / second for path in paths], [path.doppler_hz / hertz for path in paths]
            axes.scatter(delays, dopplers, marker, axes.ink(series))

        def agree(found: PathSpec, true: PathSpec) -> bool:
            """Whether they are nearer than the plot can show: half a character each way."""
            near_in_delay = abs(found.delay_s - true.delay_s) < reach_s / columns / 2
            return near_in_delay and abs(found.doppler_hz - true.doppler_hz) < reach_hz / rows

        columns, rows = axes.area
        mark([path for path in frame.paths if path not in strong], "·", "faint")
        mark(frame.true_paths, "○", "second")
        mark([path for path in strong if not any(agree(path, true) for true in frame.true_paths)], "×", "first")
        mark([true for true in frame.true_paths if any(agree(path, true) for path in strong)], "◉", "third")


def _centred(paths: list[PathSpec]) -> list[PathSpec]:
    """The paths less their mean Doppler shift, weighted by power."""
    if not paths:
        return paths
    mean_hz = fmean([path.doppler_hz for path in paths], [10 ** (path.gain_db / 10) for path in paths])
    return [dataclasses.replace(path, doppler_hz=path.doppler_hz - mean_hz) for path in paths]


def _strong(paths: list[PathSpec]) -> list[PathSpec]:
    strongest_db = max((path.gain_db for path in paths), default=0)
    return [path for path in paths if path.gain_db > strongest_db - _WEAK_DB]


def _reach(frames: Sequence[FrameView], size: Callable[[PathSpec], float], least: float) -> float:
    """A round limit for an axis. It holds every true path and a usual frame's estimates, but not one bad frame's."""
    true = [size(path) for frame in frames for path in frame.true_paths]
    found = median_high(max(map(size, _strong(frame.paths)), default=0) for frame in frames)
    largest = max(least, found, *true)
    step = 10 ** floor(log10(largest)) / 4
    return step * ceil(1.08 * largest / step)
