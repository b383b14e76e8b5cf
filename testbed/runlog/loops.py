"""Missed frames that their numbers cannot show, because TX plays a file in a loop. The time that passed shows them."""

import statistics
from collections import deque
from collections.abc import Callable, Iterator
from itertools import pairwise

from testbed.runlog.records import FrameRow

_TIMING = 0.01  # of a frame: how far echoes can move the start that RX reports
_CLOCK = 3e-4  # two crystals' difference, with room to spare
_RECENT = 63  # steps from which the period, and the length of the loop, are judged


class LoopFiller:
    """Passes on the rows of the frames found, with a missed row for each that a loop must have sent in between.

    A silence may be a fade or a pause, and only later frames tell which: if the numbers come round again and the frames
    keep to one grid in time, TX never stopped. So after a silence up to `patience` rows are held back. With
    `hold_start`, so are the first ones if they do not start at frame 0. `restarts` counts the steps back in number.
    """

    def __init__(self, frame_s: Callable[[int], float], patience: int, *, hold_start: bool = False) -> None:
        self.restarts = self.inferred = 0
        self.lowest = self.highest = 0
        self._frame_s, self._patience, self._hold_start = frame_s, patience, hold_start
        self._held: list[FrameRow] = []
        self._last: FrameRow | None = None
        self._passed: FrameRow | None = None
        self._periods_s: deque[float] = deque(maxlen=_RECENT)
        self._wraps: deque[tuple[FrameRow, FrameRow]] = deque(maxlen=_RECENT)

    @property
    def period_s(self) -> float:
        """From one frame's start to the next, which is more than a frame's length if TX leaves room between them."""
        if not self._periods_s:
            return self._frame_s(self._last.config if self._last else 0)
        usual = statistics.median_low(self._periods_s)
        return statistics.fmean(each for each in self._periods_s if abs(each - usual) <= _TIMING * usual)

    def push(self, row: FrameRow) -> Iterator[FrameRow]:
        last = self._last
        if last is None:
            self.lowest = self.highest = row.frame
        elif row.config != last.config:
            yield from self.flush()
            self._periods_s.clear()
            self._wraps.clear()
        elif row.frame <= last.frame:
            self._wraps.append((last, row))
        elif row.frame == last.frame + 1 and row.time_s - last.time_s > (1 - _TIMING) * self._frame_s(row.config):
            self._periods_s.append(row.time_s - last.time_s)
        self._last, self.lowest, self.highest = row, min(self.lowest, row.frame), max(self.highest, row.frame)
        self.restarts += last is not None and row.frame <= last.frame
        if last is None:
            is_in_doubt = self._hold_start and row.frame > 0
        else:
            is_in_doubt = row.time_s - last.time_s > (max(row.frame - last.frame, 1) + 0.5) * self._frame_s(row.config)
        if not (self._held or is_in_doubt):
            self._passed = row
            yield row
            return
        self._held.append(row)
        if len(self._held) >= self._patience:
            yield from self.flush()

    def flush(self) -> Iterator[FrameRow]:
        """Judge the silences by what is known now, and give up the rows that were held."""
        if not self._held:
            return
        period_s = self.period_s
        loop = self._loop(period_s)
        rows, self._held = [self._passed, *self._held], []
        for last, row in pairwise(rows):
            assert row
            if last and last.config == row.config:
                count, frames = self._missed_between(last, row, period_s, loop)
                self.inferred += max(count - max(row.frame - last.frame - 1, 0), 0)
                for index in range(1, count + 1):
                    number = self.lowest + (last.frame - self.lowest + index) % frames
                    yield FrameRow(number, last.time_s + index * (row.time_s - last.time_s) / (count + 1), row.config)
            self._passed = row
            yield row

    def _loop(self, period_s: float) -> tuple[int, float | None] | None:
        """If there is a loop: the frames in a round, and its length in periods unless TX restarts when it likes."""
        frames = self.highest - self.lowest + 1
        # A step back that took less than a round is a buffer that came twice.
        rounds = [turn for wrap in self._wraps if (turn := _turn(*wrap, period_s)) > frames - 0.5]
        if not rounds:
            return None
        shortest = min(rounds)
        alike = sum(_is_whole(each - shortest) and each - shortest < 0.5 for each in rounds)
        is_regular = all(abs(each - round(each / shortest) * shortest) < 0.5 for each in rounds)
        # Frames that are missing at the same place in every round were never there: the file ends in silence.
        if _is_whole(shortest) and not (alike >= 3 and is_regular):
            frames = frames if round(shortest) % frames == 0 else round(shortest)
            return frames, frames
        return frames, shortest if alike >= 2 else None

    def _missed_between(
        self, last: FrameRow, row: FrameRow, period_s: float, loop: tuple[int, float | None] | None
    ) -> tuple[int, int]:
        """How many frames a loop sent between these two, or 0 if the numbers tell all; and the frames in its round."""
        step, turn = row.frame - last.frame, _turn(last, row, period_s)
        room = round(turn + step) - 1
        if loop is None:  # a fade that hid whole rounds, unless the numbers go straight on, as they do after a pause
            is_loop = step > 1 and turn > self.highest + 0.5 and _is_whole(turn)
            return (room, round(turn)) if is_loop else (0, 1)
        frames, length = loop
        if length == frames and turn > frames - 0.5 and _is_whole(turn):
            return room, frames
        rounds = int(step <= 0) if length is None else round(turn / length)
        return max(min(rounds * frames + step - 1, room), 0) if rounds else 0, frames


def _turn(last: FrameRow, row: FrameRow, period_s: float) -> float:
    """The periods that passed beyond those that the numbers account for: whole rounds, if there is a loop."""
    return (row.time_s - last.time_s) / period_s - (row.frame - last.frame)


def _is_whole(periods: float) -> bool:
    return abs(periods - round(periods)) <= _TIMING + _CLOCK * abs(periods)
