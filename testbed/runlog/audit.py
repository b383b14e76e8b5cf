"""Doubts about the figures of a stream whose transmitter is not ours to ask: a recording, decoded or replayed."""

import heapq
import statistics
from collections import Counter, deque
from collections.abc import Iterator, Mapping

from testbed.runlog.loops import LoopFiller
from testbed.runlog.records import FrameRow
from testbed.scenario import Scenario

_GUESSING_BER = 0.4
"""Other bits give 0.5, and another constellation with the same seed shares at most an eighth of them."""
_CLIPPED_SHARE = 1e-3
"""Clipping this share of a Gaussian signal's samples distorts it by about −45 dB, which no constellation feels."""
_LONG_STRETCH = 2.5
"""In frames. A capture that merely starts or ends within a frame has less than one without any."""
_MOST_NAMED = 3
_CRYSTALS, _SLIGHT = 2e-4, 5e-3  # errors of rate that the receiver takes, and at which it still reads a header
_STEADY = 2e-3  # how much the spacing of frames varies when no samples are lost


class Audit:
    """Give it the row of each frame found. It passes them on with those that a loop must have sent in between.

    `patience` and `hold_start` are the `LoopFiller`'s.
    """

    def __init__(self, scenarios: Mapping[int, Scenario], patience: int, *, hold_start: bool = False) -> None:
        self._scenarios, self._scenario = scenarios, next(iter(scenarios.values()))
        self.loops = LoopFiller(self.frame_s, patience, hold_start=hold_start)
        self._statuses: Counter[str] = Counter()
        self._guessed = 0
        self._first: FrameRow | None = None
        self._last: FrameRow | None = None
        self._stretches: list[tuple[float, float]] = []  # the longest between two frames, as (length, start)
        self._spacings_s: deque[float] = deque(maxlen=100)  # from a cut frame's start to that of the next in number

    def frame_s(self, config: int) -> float:
        return self._scenarios.get(config, self._scenario).frame_duration_s

    def push(self, row: FrameRow) -> Iterator[FrameRow]:
        self._statuses[row.status] += 1
        # With pilots or codewords, the header says whether TX's scenario and seed are ours: nothing is left to infer.
        self._guessed += not (row.pilots or row.codewords) and row.bit_errors > _GUESSING_BER * row.bits
        if last := self._last:
            start_s = last.time_s + self.frame_s(last.config)
            self._stretches = heapq.nlargest(_MOST_NAMED + 1, [*self._stretches, (row.time_s - start_s, start_s)])
            if last.status == "cut" and row.frame == last.frame + 1:
                self._spacings_s.append(row.time_s - last.time_s)
        self._first, self._last = self._first or row, row
        return self.loops.push(row)

    def warnings(self, duration_s: float, *, dropped: bool, sent_known: bool) -> Iterator[str]:
        """For a stream of this length, in which samples were `dropped` or not. If it is known what was sent, every
        frame that a silence hid has been counted."""
        yield from self._other_bits()
        yield from self._cut_frames(dropped)
        yield from self._repeats()
        if not sent_known:
            yield from self._empty_stretches(duration_s)

    def clipping(self, clipped: int, samples: int, rate_hz: float) -> Iterator[str]:
        """For a stream with so many of its samples on the rails. The silence between frames does not dilute them."""
        in_frames = self._statuses.total() * self._scenario.frame_duration_s * rate_hz
        if in_frames and clipped > _CLIPPED_SHARE * min(in_frames, samples):
            yield (
                f"the capture is clipped: {clipped} samples ({clipped / samples:.2%}) are on the rails, which adds "
                "errors and lowers the SNR. Record it again with less gain"
            )

    def _other_bits(self) -> Iterator[str]:
        received = self._statuses["received"]
        if 2 * self._guessed > received and self._scenario.receiver.seed is None:
            yield (
                f"in {self._guessed} of {received} frames the header was read, yet the bits are no better than "
                "guesses: the scenario is probably not TX's, so check its seed and its waveform keys (kind, m, n and "
                "modulation). If they are right, the channel is beyond the receiver"
            )

    def _cut_frames(self, dropped: bool) -> Iterator[str]:
        cut, found = self._statuses["cut"], self._statuses.total()
        if 2 * cut <= found:
            return
        fact = f"{cut} of the {found} frames found were cut, since they do not end where they should"
        if dropped:
            yield f"{fact}: the gaps in the stream fall within them"
        elif fit := self._spacing_fits():
            yield f"{fact}: {fit}"
        else:
            yield (
                f"{fact}: either gaps have taken samples out or put some in (an RX overflow, or a TX underflow), or "
                "the scenario is not TX's (check waveform.data_blocks, cp, m and n)"
            )

    def _spacing_fits(self) -> str | None:
        """What would make frames follow one another as these do, if they keep a steady spacing that is not ours."""
        if not self._spacings_s:
            return None
        spacing_s, format = statistics.median(self._spacings_s), self._scenario.frame_format()
        if any(abs(each / spacing_s - 1) > _STEADY for each in self._spacings_s):
            return None
        excess = spacing_s / self._scenario.frame_duration_s - 1
        blocks = excess * format.length / format.block_span
        if round(blocks) and abs(blocks - round(blocks)) * format.block_span < _STEADY * format.length / 4:
            sent = format.data_blocks + round(blocks)
            return f"the scenario is not TX's. Their spacing fits waveform.data_blocks = {sent}"
        if _CRYSTALS < abs(excess) < _SLIGHT:
            return f"their spacing is {excess * 1e6:+.0f} ppm out, so check the sample rate, and for gaps"
        return None

    def _repeats(self) -> Iterator[str]:
        loops = self.loops
        if loops.restarts:
            times = "once" if loops.restarts == 1 else f"{loops.restarts} times"
            yield (
                f"frame numbers repeat: they go back {times}, within {loops.lowest} to {loops.highest}. TX loops a "
                "file or was restarted, or a buffer came twice. Every repeat counts as a frame, with the same bits"
            )
        if loops.inferred:
            yield f"{loops.inferred} of the missed frames were counted from the time that passed in TX's loop"

    def _empty_stretches(self, duration_s: float) -> Iterator[str]:
        first, last = self._first, self._last
        if not (first and last):
            return
        period_s, end_s = self.loops.period_s, last.time_s + self.frame_s(last.config)
        least_s = _LONG_STRETCH * period_s
        for where, length_s in (("first", first.time_s), ("last", duration_s - end_s)):
            if length_s > least_s:
                yield (
                    f"the {where} {length_s:.3g} s ({length_s / duration_s:.0%} of the stream) hold no frames: if TX "
                    f"was on, about {length_s / period_s:.0f} more were missed than are counted"
                )
        if long := [each for each in self._stretches if each[0] > least_s]:
            named = ", ".join(f"{length_s:.3g} s from {start_s:.4g} s" for length_s, start_s in long[:_MOST_NAMED])
            yield (
                f"long stretches hold no frames: {named}{', and more' * (len(long) > _MOST_NAMED)}. Frames count as "
                "missed there only as far as their numbers, or a loop, show that TX was on"
            )
