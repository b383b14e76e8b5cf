"""Estimation and detection in turns, until nothing is left in doubt that a better channel could settle.

The channel is learnt from EP's decisions, whatever the chosen detector, unless that detector is already sure: MP and
MMSE are surer of their errors than EP is. The decisions that are scored are always the chosen detector's.
"""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import FloatArray, IntArray
from dsp.detect.channel import blocks_in_window
from dsp.detect.detector import detect
from dsp.detect.evidence import Evidence
from dsp.estimate.estimator import Estimator
from dsp.estimate.soft import SoftFrame
from dsp.settings import DetectorSettings

MOST_TURNS = 10
_SURE = 0.005
"""A block whose posterior variances sum to less, in units of QPSK's, has no symbol near a boundary."""
_MOVED_IF_SURE, _MOVED_IF_UNSURE = 0.3, 0.03
"""A block is detected again once its channel has changed by this share of its noise."""
_WORTH_REFITTING = 0.15
"""Decisions made on a channel that was off by less than this share of the noise taught as much as new ones would."""
_NOISE_CHANGED = 1.4
_WIDE_SEARCH = 1.0
"""Paths are sought at every delay once the frame's posterior variances sum to this: an error or so is then likely."""


class Decisions:
    """One detector's evidence for a frame, and how far each block's channel has moved since it was detected."""

    def __init__(self, settings: DetectorSettings, estimator: Estimator, sent: SoftFrame) -> None:
        self._settings, self._estimator, self._sent = settings, estimator, sent
        self.evidence = Evidence.empty(*sent.prior.mean.shape)
        self.distance = np.full(len(sent.starts), np.inf)
        self._noise = np.ones(len(sent.starts))

    @property
    def is_detected(self) -> np.ndarray:
        return self.distance < np.inf

    def staleness(self) -> FloatArray:
        """By block: the power of the channel's change over the noise. A change in the noise itself counts as 1."""
        noise = self._estimator.noise_variance
        changed = np.maximum(noise / self._noise, self._noise / noise) > _NOISE_CHANGED
        return self.distance**2 / noise + changed

    def detect(self, blocks: IntArray) -> None:
        estimator, waveform, prior = self._estimator, self._sent.waveform, self._sent.prior
        count = blocks_in_window(len(estimator.channel.delays), waveform.block_length)
        for window in (blocks[at : at + count] for at in range(0, len(blocks), count)):
            received, channel = estimator.frame.blocks(estimator.starts[window]), estimator.block_channel(window)
            if len(window) == len(self.distance):
                self.evidence = detect(received, channel, waveform, prior, self._settings)
            else:
                self.evidence[window] = detect(received, channel, waveform, prior[window], self._settings)
            self.distance[window], self._noise[window] = 0, channel.noise_variance


@dataclass(frozen=True, eq=False)
class Outcome:
    """`guide` is EP's evidence, which exists for at least the blocks that the chosen detector left in doubt."""

    chosen: Decisions
    guide: Decisions
    turns: int


def take_turns(estimator: Estimator, sent: SoftFrame, settings: DetectorSettings) -> Outcome:
    """Detect a frame whose `estimator` has made its first estimate."""
    chosen = guide = Decisions(settings, estimator, sent)
    if settings.kind != "ep":
        guide = Decisions(DetectorSettings("ep", shortcuts=settings.shortcuts), estimator, sent)
    scale = len(sent.waveform.constellation.points) / 4
    first = chosen if estimator.error < _MOVED_IF_SURE * estimator.floor else guide
    blocks, latest = np.arange(len(sent.starts)), first
    first.detect(blocks)
    for turn in range(1, MOST_TURNS + 1):
        sent.update(latest.evidence, blocks)
        estimator.compare(sent)
        uncertainty = sent.uncertainty * scale
        is_unsure = (
            (uncertainty > _SURE) | (estimator.noise > _NOISE_CHANGED * estimator.floor) | (not settings.shortcuts)
        )
        tolerance = np.where(is_unsure, _MOVED_IF_UNSURE, _MOVED_IF_SURE)
        is_wide = (
            uncertainty.sum() > _WIDE_SEARCH
            or not settings.shortcuts
            or estimator.noise.max() > _NOISE_CHANGED * estimator.floor
        )
        distance = np.sqrt(estimator.refit(sent, is_unsure.any() or first is not chosen, is_wide))
        for decisions in {chosen, guide}:
            decisions.distance += distance
        staleness = np.where(guide.is_detected, guide.staleness(), chosen.staleness())
        blocks = np.flatnonzero((staleness > tolerance) | is_unsure & ~guide.is_detected)
        if not len(blocks):
            break
        guide.detect(blocks)
        latest = guide
        if staleness.max() < _WORTH_REFITTING and (turn > 1 or first is guide or not is_wide):
            break
    sent.update(latest.evidence, blocks)
    chosen.detect(np.flatnonzero(chosen.staleness() > tolerance))
    return Outcome(chosen, guide, turn)
