"""Matching what TX sent with what RX heard, so that every frame sent gets exactly one row, in order."""

from collections.abc import Iterator

import msgspec

from dsp.frame.layout import CONFIG_NUMBERS
from testbed.link.control.schedule import Schedule
from testbed.link.wire.reports import Passed, Sent
from testbed.runlog.records import FrameRow

GRACE_S = 1.5
"""Behind a radio, how long a frame may spend in buffers on its way before it is called missed."""


class FrameMatcher:
    """Frames below `sent` have left TX, and those below `settled` have their rows. Clock times are RX's own."""

    def __init__(self, schedule: Schedule, *, emulated: bool) -> None:
        self._schedule = schedule
        self._emulated = emulated
        self.sent = self.settled = self._over = schedule.planned
        self._sent: dict[int, tuple[Sent, float]] = {}
        self._received: dict[int, FrameRow] = {}
        self._passed_s = self._received_s = float("-inf")

    def add_sent(self, report: Sent, clock_s: float) -> None:
        if report.frame == self.sent:
            self._sent[report.frame] = report, clock_s
            self.sent += 1

    def add_received(self, row: FrameRow) -> bool:
        """False for a frame that is not one of those on their way: an echo, a latecomer, or another transmitter's."""
        if not self.settled <= row.frame < self._schedule.planned or row.frame in self._received:
            return False
        if row.config != self._schedule.at(row.frame).config % CONFIG_NUMBERS:
            return False
        self._received[row.frame] = row
        self._over = max(self._over, row.frame + 1)
        self._received_s = self._passed_s
        return True

    def add_passed(self, report: Passed) -> None:
        self._passed_s = report.clock_s
        if report.frame is not None:
            self._over = max(self._over, report.frame - self._schedule.at(report.frame).delay_frames)

    def settle(self) -> Iterator[tuple[FrameRow, Sent | None]]:
        """The rows whose fate is now known."""
        while self.settled < self.sent and (self.settled < self._over or self._overdue()):
            yield self._close_next()

    def flush(self, status: str = "missed") -> Iterator[tuple[FrameRow, Sent | None]]:
        """The rest, when RX will say no more. A frame that RX heard was sent, even if TX did not live to say so.

        One that it did not report gets `status`, unless RX had got past it.
        """
        self.sent = max([self.sent, *(frame + 1 for frame in self._received)])
        while self.settled < self.sent:
            yield self._close_next("missed" if self.settled < self._over else status)

    def _overdue(self) -> bool:
        if self._emulated:
            return False
        # While earlier frames are still coming out, this one is only queued behind them.
        segment = self._schedule.at(self.settled)
        since_s = max(self._sent[self.settled][1], self._received_s)
        return self._passed_s > since_s + GRACE_S + segment.report_frames * segment.frame_s

    def _close_next(self, status: str = "missed") -> tuple[FrameRow, Sent | None]:
        number, segment = self.settled, self._schedule.at(self.settled)
        self.settled += 1
        sent, _ = self._sent.pop(number, (None, 0.0))
        row = msgspec.structs.replace(
            self._received.pop(number, FrameRow(number, 0.0, 0, status)),
            time_s=segment.time_of(number),
            config=segment.config,
            duration_s=segment.frame_s,
            papr_db=sent.papr_db if sent else None,
            papr_dac_db=sent.papr_dac_db if sent else None,
        )
        return row, sent
