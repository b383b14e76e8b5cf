"""What estimation and detection have made of a frame, whole or window by window."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from dsp.arrays import Labels
from dsp.detect.evidence import Evidence
from dsp.estimate.estimator import ChannelKnowledge, Estimator
from dsp.estimate.joining import JoinedEstimates, channel_within
from dsp.estimate.known import before_detection
from dsp.estimate.model import FrameChannel
from dsp.estimate.wiener_estimator import Estimate, WienerEstimator
from dsp.frame.synced import SyncedFrame
from dsp.receive.decisions import Decisions
from dsp.receive.verdict import Verdict, judge_channel, unconverged_blocks


class Reading(Protocol):
    """`evidence` and `labels` are the chosen detector's, and `unconverged` counts the blocks in which MP failed."""

    evidence: Evidence
    labels: Labels
    unconverged: int

    @property
    def verdict(self) -> Verdict: ...

    def revisit(self) -> Iterator[Estimator]:
        """The estimator of each part of the frame in turn, to be improved."""

    def knowledge(self) -> ChannelKnowledge:
        """Of the whole frame."""


class WholeReading:
    def __init__(self, estimator: Estimator, chosen: Decisions, guide: Decisions) -> None:
        self._estimator, self.evidence, self.labels = estimator, chosen.evidence, chosen.labels
        self.verdict = judge_channel(estimator)
        self.unconverged = unconverged_blocks(guide, chosen.labels, estimator) if chosen.settings.kind == "mp" else 0

    def revisit(self) -> Iterator[Estimator]:
        yield self._estimator
        self.verdict = judge_channel(self._estimator)

    def knowledge(self) -> ChannelKnowledge:
        return self._estimator


class WindowedReading:
    """Of each window's estimator it keeps only the estimate. With `is_trial` it keeps only the verdict."""

    def __init__(self, frame: SyncedFrame, given: FrameChannel | None, *, is_trial: bool = False) -> None:
        self._frame, self._given, self._is_trial = frame, given, is_trial
        shape = 0 if is_trial else frame.format.data_blocks, frame.format.waveform.block_length
        self.evidence, self.labels, self.unconverged = Evidence.empty(*shape), np.empty(shape, np.uint8), 0
        self._estimates: list[Estimate] = []
        self._verdicts: list[Verdict] = []

    @property
    def verdict(self) -> Verdict:
        return Verdict(self._verdicts[-1].has_lost_the_end, sum(each.lost_blocks for each in self._verdicts))

    def add(self, window: SyncedFrame, estimate: Estimate, reading: WholeReading) -> None:
        """The next window's."""
        self._verdicts.append(reading.verdict)
        if self._is_trial:
            return
        blocks = slice(window.extent.blocks.start, window.extent.blocks.stop)
        self.evidence[blocks], self.labels[blocks] = reading.evidence, reading.labels
        self.unconverged += reading.unconverged
        self._estimates.append(estimate)
        self._take_signal(window)

    def revisit(self) -> Iterator[Estimator]:
        frame = self._frame
        for index, blocks in enumerate(frame.format.windows):
            window, given = (
                frame.cut(blocks),
                self._given and channel_within(self._given, frame.format, frame.lead, blocks),
            )
            estimator = WienerEstimator(window, before_detection(window), self._estimates[index], given)
            yield estimator
            self._estimates[index], self._verdicts[index] = estimator.estimate, judge_channel(estimator)
            self._take_signal(window)

    def knowledge(self) -> ChannelKnowledge:
        return JoinedEstimates(self._frame, self._estimates, self._given)

    def _take_signal(self, window: SyncedFrame) -> None:
        """Its estimator has taken TX's carrier out of it."""
        own = window.extent
        self._frame.signal[:, own.offset + own.begin : own.offset + own.end] = window.signal[:, own.begin : own.end]
