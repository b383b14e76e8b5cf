"""The progress of a sweep or a timeline."""

from textual.app import ComposeResult
from textual.containers import Container, Vertical
from textual.content import Content

from testbed.link.telemetry import Progress
from testbed.runlog.records import Counts
from testbed.scenario import Scenario, describe
from testbed.scenario.changes import show_value
from testbed.scenario.sections import Step
from tui import units
from tui.plots.ber import BerPlot
from tui.plots.sweep import SweepPlot
from tui.state import State
from tui.widgets.readout import MUTED, Readout
from tui.widgets.table import Row, Table


class ProgressLine(Readout):
    def text(self, state: State) -> Content:
        progress, scenario = state.telemetry.progress, state.plan
        if scenario.sweep.axes:
            done = max((point.index + 1 for point in progress.points if point.stopped_by), default=0)
            words = f"Sweep: {done} of {progress.points_total} points done"
        elif scenario.timeline:
            words = f"Timeline: {progress.steps_done} of {len(scenario.timeline)} steps done"
        else:
            return Content.styled("This scenario has no sweep or timeline. Press o and open one, such as sweep.", MUTED)
        if progress.fraction is None:
            return Content(words)
        bar = units.meter(progress.fraction, self.size.width - len(words) - 7)
        return Content.assemble(words, "  ", (bar, "$text-primary"), f" {progress.fraction:4.0%}")


class Experiment(Vertical):
    def __init__(self) -> None:
        super().__init__()
        self._table = Table()
        self._shown: tuple[Progress, Scenario, bool] | None = None

    def compose(self) -> ComposeResult:
        yield ProgressLine()
        with Container():
            yield SweepPlot()
            yield BerPlot()
            yield self._table

    def follow(self, state: State) -> None:
        progress, scenario = state.telemetry.progress, state.plan
        wide = self.screen.has_class("-wide")
        if (progress, scenario, wide) == self._shown:
            return
        self._shown = progress, scenario, wide
        self.set_class(bool(scenario.sweep.axes), "-sweep")
        self.set_class(bool(scenario.timeline), "-timeline")
        if scenario.sweep.axes:
            keys = [key for axis in scenario.sweep.axes for key in axis.keys]
            heads = (*(key.partition(".")[2] for key in keys), "BER", "95% interval", "frames", "missed", "ended by")
            table = [heads, *_point_rows(progress, keys, running=state.telemetry.active)]
            if not wide:  # the plot has the intervals too
                table = [(*row[:-4], *row[-3:]) for row in table]
            if any(point.counts.flagged for point in progress.points):
                flags = [("lost", "unconverged"), *(_flag_cells(point.counts) for point in progress.points)]
                table = [(*row[:-1], *cells, row[-1]) for row, cells in zip(table, flags, strict=True)]
            self._table.show(table[0], table[1:], words=1)
        elif scenario.timeline:
            steps = sorted(scenario.timeline, key=lambda step: _start_s(step, scenario))
            rows = [("✓" * (index < progress.steps_done), *_step_row(step)) for index, step in enumerate(steps)]
            self._table.show(("done", "at", "change"), rows, words=1)


def _point_rows(progress: Progress, keys: list[str], *, running: bool) -> list[Row]:
    return [
        (
            *(show_value(point.values.get(key)) for key in keys),
            units.ber(point.counts),
            units.interval(point.counts),
            units.count(point.counts.frames_sent),
            units.count(point.counts.frames_missed),
            (point.stopped_by or ("running" if running else "interrupted")).replace("_", " "),
        )
        for point in progress.points
    ]


def _flag_cells(counts: Counts) -> Row:
    return units.count(counts.frames_channel_lost), units.count(counts.frames_not_converged)


def _start_s(step: Step, scenario: Scenario) -> float:
    return step.at_s if step.at_s is not None else (step.at_frame or 0) * scenario.frame_duration_s


def _step_row(step: Step) -> Row:
    when = f"frame {step.at_frame}" if step.at_s is None else f"{step.at_s:g} s"
    parts = (
        describe(step.changes),
        f"add {show_value(step.add_paths)}" if step.add_paths else "",
        f"over {step.ramp_s:g} s" if step.ramp_s else "",
        f"over {step.ramp_frames} frames" if step.ramp_frames else "",
    )
    return when, ", ".join(filter(None, parts))
