"""The progress of a sweep or a timeline."""

from collections.abc import Callable

from textual.app import ComposeResult
from textual.containers import Container, Vertical
from textual.content import Content

from testbed.link.telemetry import Progress
from testbed.runlog.records import Counts
from testbed.scenario import Scenario, describe
from testbed.scenario.changes import show_value
from testbed.scenario.checks import start_s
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
            columns = _count_columns([point.counts for point in progress.points], wide=wide)
            heads = (*(key.partition(".")[2].removeprefix("options.") for key in keys), *columns, "ended by")
            unfinished = "running" if state.telemetry.active else "interrupted"
            rows: list[Row] = [
                (
                    *(show_value(point.values.get(key)) for key in keys),
                    *(cell(point.counts) for cell in columns.values()),
                    (point.stopped_by or unfinished).replace("_", " "),
                )
                for point in progress.points
            ]
            self._table.show(heads, rows, words=1)
        elif scenario.timeline:
            steps = sorted(scenario.timeline, key=lambda step: start_s(step, scenario))
            rows = [("✓" * (index < progress.steps_done), *_step_row(step)) for index, step in enumerate(steps)]
            self._table.show(("done", "at", "change"), rows, words=1)


def _count_columns(points: list[Counts], *, wide: bool) -> dict[str, Callable[[Counts], str]]:
    """The headings, with what makes their cells, of the columns that have something to say about these points."""
    has_codewords = any(each.codewords for each in points)
    has_ber = any(each.bits for each in points) or not has_codewords
    is_flagged = any(each.flagged for each in points)
    columns: list[tuple[bool, str, Callable[[Counts], str]]] = [
        (has_ber, "BER", units.ber),
        (has_ber and wide, "95% interval", units.interval),  # the plot has the intervals too
        (has_ber and has_codewords, "raw BER", lambda counts: units.rate(counts.raw_ber)),
        (has_codewords, "cw errors", lambda counts: units.rate(counts.codeword_error_rate)),
        (has_codewords, "goodput", lambda counts: units.quantity(counts.goodput_bps, "b/s")),
        (True, "frames", lambda counts: units.count(counts.frames_sent)),
        (True, "missed", lambda counts: units.count(counts.frames_missed)),
        (any(each.frames_skipped for each in points), "skipped", lambda counts: units.count(counts.frames_skipped)),
        (is_flagged, "lost", lambda counts: units.count(counts.frames_channel_lost)),
        (is_flagged, "unconverged", lambda counts: units.count(counts.frames_not_converged)),
    ]
    return {heading: cell for is_wanted, heading, cell in columns if is_wanted}


def _step_row(step: Step) -> Row:
    when = f"frame {step.at_frame}" if step.at_s is None else f"{step.at_s:g} s"
    parts = (
        describe(step.changes),
        f"add {show_value(step.add_paths)}" if step.add_paths else "",
        f"over {step.ramp_s:g} s" if step.ramp_s else "",
        f"over {step.ramp_frames} frames" if step.ramp_frames else "",
    )
    return when, ", ".join(filter(None, parts))
