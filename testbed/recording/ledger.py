"""Accounting for the frames of a recording that the receiver never found."""

from collections.abc import Iterator, Mapping

from testbed.recording.notes import Sent
from testbed.runlog.accounting import GapFiller
from testbed.runlog.records import FrameRow
from testbed.scenario import Scenario


class Ledger:
    """Holds the frames found against those that were `sent`, or, failing that, infers the missed from the numbers.

    A frame that was not sent, or that comes twice, shows that the file is no longer what its metadata describes. From
    there on `sent_known` is false.
    """

    def __init__(self, sent: Sent | None, scenarios: Mapping[int, Scenario]) -> None:
        self.sent_known = sent is not None
        self._scenarios = scenarios
        spans = sorted((first, count, config) for config, (first, count) in (sent or {}).items())
        self._spans = [(range(first, first + count), config) for first, count, config in spans]
        self._next = 0
        self._next_time_s = 0.0
        self._filler = GapFiller()

    def rows_through(self, row: FrameRow) -> Iterator[FrameRow]:
        """A missed row for each frame since the last one given, and then `row` itself."""
        while self._spans and self._spans[0][0].stop <= self._next:
            del self._spans[0]
        self.sent_known &= row.frame >= self._next and any(row.frame in numbers for numbers, _ in self._spans)
        inferred = self._filler.rows_through(row)
        if not self.sent_known:
            yield from inferred
            return
        next(inferred)  # it must know the last frame, in case it has to take over
        yield from self._missed_before(row.frame)
        self._next, self._next_time_s = row.frame + 1, row.time_s + self._duration_s(row.config)
        yield row

    def remainder(self) -> Iterator[FrameRow]:
        """The frames sent after the last that was found."""
        if self.sent_known and self._spans:
            yield from self._missed_before(self._spans[-1][0].stop)

    def _missed_before(self, end: int) -> Iterator[FrameRow]:
        for numbers, config in self._spans:
            if numbers.start >= end:
                break
            for number in range(max(numbers.start, self._next), min(numbers.stop, end)):
                yield FrameRow(number, self._next_time_s, config, duration_s=self._duration_s(config))
                self._next_time_s += self._duration_s(config)

    def _duration_s(self, config: int) -> float:
        return (self._scenarios.get(config) or next(iter(self._scenarios.values()))).frame_duration_s
