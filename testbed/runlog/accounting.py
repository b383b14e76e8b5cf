"""Counting frames: over a whole run, by configuration and by sweep point."""

from collections import defaultdict
from collections.abc import Iterator

from dsp.metrics.intervals import ErrorTally
from testbed.runlog.records import Counts, FrameRow
from testbed.scenario import Scenario
from testbed.scenario.changes import apply_changes

LONGEST_GAP = 1_000_000
"""A greater jump in frame numbers is taken for another transmission, not for so many missed frames."""


class AirTime:
    """The sum of frames' durations. One that states none, as when inferred from a gap, is as long as its neighbour."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._latest_s: float | None = None
        self._untimed = 0

    def add(self, duration_s: float | None) -> None:
        self._untimed += 1
        self._latest_s = duration_s or self._latest_s
        if self._latest_s:
            self.seconds += self._untimed * self._latest_s
            self._untimed = 0


class Tally:
    """Running counts of rows. A frame is one trial, since its errors come from one fade, whatever its codewords.

    `pilots` is the most in a block of any frame received, or None if none has said.
    """

    def __init__(self) -> None:
        self.first_frame: int | None = None
        self.frames = self.received = self.skipped = self.frame_errors = 0
        self.codewords = self.codeword_errors = 0
        self.errors = ErrorTally()
        self.pilots: int | None = None
        self._channel_lost = self._not_converged = self._other_seed = self._other_scenario = self._not_coded = 0
        self._raw_bits = self._raw_bit_errors = self._delivered_bits = 0
        self._air_time = AirTime()
        self._speeds, self._summed_speed_m_s = 0, 0.0

    def add(self, row: FrameRow) -> None:
        if self.first_frame is None:
            self.first_frame = row.frame
        self.frames += 1
        self.skipped += row.skipped
        self._air_time.add(row.duration_s)
        if row.received:
            self._add_received(row)
        if row.pilots is not None:
            self.pilots = max(self.pilots or 0, row.pilots)
        self._channel_lost += bool(row.lost_blocks)
        self._not_converged += bool(row.unconverged_blocks)
        self._other_seed += bool(row.other_seed)
        self._other_scenario += row.status == "other scenario"
        self._not_coded += bool(row.not_coded)

    def _add_received(self, row: FrameRow) -> None:
        self.received += 1
        self.frame_errors += bool(row.bit_errors or row.codeword_errors)
        self.errors.add(row.bits, row.bit_errors)
        self.codewords += row.codewords or 0
        self.codeword_errors += row.codeword_errors or 0
        self._speeds += row.speed_m_s is not None
        self._summed_speed_m_s += row.speed_m_s or 0.0
        # A row from before coding has no raw counts, since they are the same.
        self._raw_bits += row.bits if row.raw_bits is None else row.raw_bits
        self._raw_bit_errors += row.bit_errors if row.raw_bit_errors is None else row.raw_bit_errors
        self._delivered_bits += (row.delivered_bits or 0) if row.codewords else 0 if row.bit_errors else row.bits

    @property
    def counts(self) -> Counts:
        errors, air_time_s = self.errors, self._air_time.seconds
        return Counts(
            frames_sent=self.frames,
            frames_received=self.received,
            frames_missed=self.frames - self.received - self.skipped,
            frame_errors=self.frame_errors,
            bits=errors.bits,
            bit_errors=errors.errors,
            ber=errors.ber,
            ber_ci95=errors.ci95,
            frames_channel_lost=self._channel_lost,
            frames_not_converged=self._not_converged,
            frames_other_seed=self._other_seed,
            frames_other_scenario=self._other_scenario,
            frames_skipped=self.skipped,
            frames_not_coded=self._not_coded,
            raw_bits=self._raw_bits,
            raw_bit_errors=self._raw_bit_errors,
            raw_ber=self._raw_bit_errors / self._raw_bits if self._raw_bits else None,
            codewords=self.codewords,
            codeword_errors=self.codeword_errors,
            codeword_error_rate=self.codeword_errors / self.codewords if self.codewords else None,
            delivered_bits=self._delivered_bits,
            goodput_bps=self._delivered_bits / air_time_s if air_time_s else None,
            speed_m_s=self._summed_speed_m_s / self._speeds if self._speeds else None,
        )

    def as_sent(self, scenario: Scenario) -> Scenario:
        """`scenario` with the pilots that the frames really had: RX reads them from the header, whatever it is told."""
        format = scenario.frame_layout()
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
                time_s = last.time_s + (number - last.frame) * step_s
                yield FrameRow(number, time_s, last.config, duration_s=last.duration_s)
        yield row
