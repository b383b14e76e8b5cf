"""The estimated paths over the true ones."""

from math import ceil, floor, log10

from testbed.scenario import PathSpec
from tui import units
from tui.plots.axes import Axis
from tui.plots.panel import FramePanel
from tui.state import State

_WEAK_DB = 25.0


class DelayDopplerPlot(FramePanel):
    """One frame's paths. An estimate far below the strongest is only a dot, and does not stretch the axes."""

    TITLE = "Delay-Doppler"

    def draw(self, state: State) -> None:
        frame, rate_hz = state.history.frames[-1], state.measured.waveform.sample_rate_hz
        recent = [path for past in state.history.frames for path in (*past.true_paths, *_strong(past.paths))]
        reach_s = _round_up(max([4 / rate_hz, *(path.delay_s for path in recent)]))
        reach_hz = _round_up(max([rate_hz * 1e-4, *(abs(path.doppler_hz) for path in recent)]))
        (second, delay_prefix), (hertz, doppler_prefix) = units.prefix(reach_s), units.prefix(reach_hz)
        legend = [("○ true", "second"), ("× found", "first"), ("◉ both", "third")]
        axes = self.begin(
            Axis(f"delay ({delay_prefix}s)", -0.04 * reach_s / second, reach_s / second),
            Axis(f"Doppler ({doppler_prefix}Hz)", -reach_hz / hertz, reach_hz / hertz),
            *(legend if frame.true_paths else legend[1:2]),
        )
        prefix_s = state.measured.waveform.cp / rate_hz
        if prefix_s < reach_s:
            axes.rule(prefix_s / second)

        def mark(paths: list[PathSpec], marker: str, series: str) -> None:
            delays, dopplers = [path.delay_s / second for path in paths], [path.doppler_hz / hertz for path in paths]
            axes.scatter(delays, dopplers, marker, axes.ink(series))

        columns, rows = axes.area

        def found(true: PathSpec) -> list[PathSpec]:
            """The estimates that are nearer to a true path than the plot can show."""
            return [
                path
                for path in strong
                if abs(path.delay_s - true.delay_s) < reach_s / columns / 2
                and abs(path.doppler_hz - true.doppler_hz) < reach_hz / rows
            ]

        strong = _strong(frame.paths)
        matches = {true: found(true) for true in frame.true_paths}
        matched = {path for paths in matches.values() for path in paths}
        mark([path for path in frame.paths if path not in strong], "·", "faint")
        mark(frame.true_paths, "○", "second")
        mark([path for path in strong if path not in matched], "×", "first")
        mark([true for true, paths in matches.items() if paths], "◉", "third")


def _strong(paths: list[PathSpec]) -> list[PathSpec]:
    strongest_db = max((path.gain_db for path in paths), default=0)
    return [path for path in paths if path.gain_db > strongest_db - _WEAK_DB]


def _round_up(value: float) -> float:
    """A little above `value`, in coarse steps, so that the axes hold still."""
    step = 10 ** floor(log10(value)) / 2
    return step * ceil(1.08 * value / step)
