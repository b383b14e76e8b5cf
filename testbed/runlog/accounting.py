"""Counting frames: over a whole run, by configuration and by sweep point."""

from collections import defaultdict
from collections.abc import Iterator

from dsp.metrics.intervals import ErrorTally
from testbed.runlog.records import Counts, FrameRow
from testbed.scenario import Scenario
from testbed.scenario.changes import apply_changes

LONGEST_GAP = 1_000_000
"""A greater jump in frame numbers is taken for another transmission, not for so many missed frames."""


class Tally:
    """Running counts of rows. A frame is one trial, since its errors come from one fade.

    `pilots` is the most in a block of any frame received, or None if none has said.
    """

    def __init__(self) -> None:
        self.first_frame: int | None = None
        self.frames = 0
        self.errors = ErrorTally()
        self.pilots: int | None = None
        self._channel_lost = self._not_converged = self._other_seed = self._other_scenario = 0

    def add(self, row: FrameRow) -> None:
        if self.first_frame is None:
            self.first_frame = row.frame
        self.frames += 1
        if row.received:
            self.errors.add(row.bits, row.bit_errors)
        if row.pilots is not None:
            self.pilots = max(self.pilots or 0, row.pilots)
        self._channel_lost += bool(row.lost_blocks)
        self._not_converged += bool(row.unconverged_blocks)
        self._other_seed += bool(row.other_seed)
        self._other_scenario += row.status == "other scenario"

    @property
    def counts(self) -> Counts:
        errors = self.errors
        return Counts(
            frames_sent=self.frames,
            frames_received=errors.trials,
            frames_missed=self.frames - errors.trials,
            frame_errors=errors.failed_trials,
            bits=errors.bits,
            bit_errors=errors.errors,
            ber=errors.ber,
            ber_ci95=errors.ci95,
            frames_channel_lost=self._channel_lost,
            frames_not_converged=self._not_converged,
            frames_other_seed=self._other_seed,
            frames_other_scenario=self._other_scenario,
        )

    def as_sent(self, scenario: Scenario) -> Scenario:
        """`scenario` with the pilots that the frames really had: RX reads them from the header, whatever it is told."""
        format = scenario.frame_format()
        sent = (
            format if self.pilots is None else format.with_pilots(min(self.pilots, format.waveform.block_length // 2))
        )
        return apply_changes(scenario, {"waveform.pilot_fraction": sent.pilot_fraction})


class Accounts:
    """The tallies of a run. `last` is its latest row."""

    def __init__(self) -> None:
        self.total = Tally()
        self.configs: defaultdict[int, Tally] = defaultdict(Tally)
        self.points: defaultdict[int, Tally] = defaultdict(Tally)
        self.last: FrameRow | None = None

    def add(self, row: FrameRow) -> None:
        self.last = row
        self.total.add(row)
        self.configs[row.config].add(row)
        if row.point is not None:
            self.points[row.point].add(row)


class GapFiller:
    """Infers missed frames from the numbers of those found, where nothing else tells what was sent."""

    def __init__(self) -> None:
        self._last: FrameRow | None = None

    def rows_through(self, row: FrameRow) -> Iterator[FrameRow]:
        """A missed row for each frame since the last one given, spread evenly in time, and then `row` itself."""
        last, self._last = self._last, row
        if last and 1 < row.frame - last.frame <= LONGEST_GAP:
            step_s = (row.time_s - last.time_s) / (row.frame - last.frame)
            for number in range(last.frame + 1, row.frame):
                yield FrameRow(number, last.time_s + (number - last.frame) * step_s, last.config)
        yield row
