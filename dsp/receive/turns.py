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
from dsp.estimate.soft import regenerate_blocks
from dsp.prior import Prior
from dsp.settings import DetectorSettings, guide_settings

_MOST_TURNS = 10
_SURE = 0.005
"""A block whose posterior variances sum to less, in units of QPSK's, has no symbol near a boundary."""
_STALE_IF_SURE, _STALE_IF_UNSURE = 0.25, 0.04
"""A block is detected again once its channel has changed by this share of its noise. Short of the first, its
decisions have taught as much as new ones would."""
_NOISE_CHANGED = 1.4
"""Detectors hardly feel a noise that is misjudged by less than this factor."""
_ASTRAY = 1.0
"""A slip in phase or timing can give decisions that fit all but the pilots, and outvote them. A block whose pilots are
heard with an error of this power, and of three times what the detector expects, starts again from its pilots alone."""
_FORGETTING_TURNS = (1, 5)
_UNEXPECTED = 1.1
"""A noise floor that is this many times what the frame's start showed points to an error in the channel."""
_TROUBLED = 2.0
"""Once posterior variances sum to this, an error or so is likely, and paths are worth seeking at every delay."""


class Decisions:
    """One detector's evidence for a frame, and how far each block's channel has moved since it was detected."""

    def __init__(self, settings: DetectorSettings, estimator: Estimator, prior: Prior) -> None:
        self._settings, self._estimator, self._prior = settings, estimator, prior
        self.evidence = Evidence.empty(*prior.mean.shape)
        self.distance = np.full(len(prior.mean), np.inf)
        self._noise = np.ones(len(prior.mean))

    @property
    def is_detected(self) -> np.ndarray:
        return self.distance < np.inf

    def staleness(self) -> FloatArray:
        """By block: the power of the channel's change over the noise. A change in the noise itself counts as 1."""
        noise = self._estimator.noise_variance
        return self.distance**2 / noise + (np.maximum(noise / self._noise, self._noise / noise) > _NOISE_CHANGED)

    def is_astray(self) -> np.ndarray:
        """By block: whether it was detected, and its pilots came out as something else."""
        blocks, is_astray = self.is_detected, self.is_detected
        evidence, prior = self.evidence[blocks], self._prior[blocks]
        weights = prior.known / evidence.variances
        error = (abs(evidence.symbols - prior.mean) ** 2 * weights).sum(axis=1)
        is_astray[blocks] = error > np.maximum(_ASTRAY * weights.sum(axis=1), 3 * prior.known.sum(axis=1))
        return is_astray

    def detect(self, blocks: IntArray, learning: bool) -> None:
        """Detect these blocks, and with `learning` give the estimator their soft symbols."""
        estimator, waveform = self._estimator, self._estimator.frame.format.waveform
        count = blocks_in_window(len(estimator.channel.delays), waveform.block_length)
        for window in (blocks[at : at + count] for at in range(0, len(blocks), count)):
            is_whole = len(window) == len(self.distance)
            received, channel = estimator.frame.blocks(estimator.starts[window]), estimator.block_channel(window)
            prior = self._prior if is_whole else self._prior[window]
            evidence = detect(received, channel, waveform, prior, self._settings)
            if learning:
                regenerate_blocks(
                    estimator.soft, window, estimator.origin, received, channel, waveform, prior, evidence
                )
            if is_whole:
                self.evidence = evidence
            else:
                self.evidence[window] = evidence
            self.distance[window], self._noise[window] = 0, channel.noise_variance


@dataclass(frozen=True, eq=False)
class Outcome:
    """`guide` is EP's evidence, which exists for at least the blocks that the chosen detector left in doubt."""

    chosen: Decisions
    guide: Decisions


def take_turns(estimator: Estimator, prior: Prior, settings: DetectorSettings) -> Outcome:
    """Detect a frame whose `estimator` has made its first estimate."""
    format, soft, thorough = estimator.frame.format, estimator.soft, not settings.shortcuts
    chosen = guide = Decisions(settings, estimator, prior)
    if settings.kind != "ep":
        guide = Decisions(guide_settings(settings.shortcuts), estimator, prior)
    is_known = estimator.error < _STALE_IF_UNSURE * estimator.floor and format.oversample == 1 and not thorough
    (chosen if is_known and settings.kind == "mp" else guide).detect(np.arange(format.data_blocks), True)
    expected, may_search = _UNEXPECTED * estimator.floor, True
    for turn in range(_MOST_TURNS):
        estimator.compare()
        uncertainty = soft.uncertainty * (len(format.waveform.constellation.points) / 4)
        is_disturbed = estimator.noise > _NOISE_CHANGED * estimator.floor
        is_troubled = thorough or uncertainty.sum() > _TROUBLED or is_disturbed.any() or estimator.floor > expected
        if is_known and not is_troubled:
            if not chosen.is_detected[0]:
                chosen.detect(np.arange(format.data_blocks), False)
            return Outcome(chosen, guide)
        is_known, is_unsure = False, (uncertainty > _SURE) | is_disturbed | thorough
        tolerance = np.where(is_unsure, _STALE_IF_UNSURE, _STALE_IF_SURE)
        moved, found = estimator.refit(), None
        if format.pilots and turn in _FORGETTING_TURNS and (is_astray := guide.is_astray() & is_disturbed).any():
            moved += estimator.forget(is_astray)
            guide.distance[is_astray] = np.inf
        if may_search and (is_troubled or format.oversample > 1):
            found = estimator.search()
        distance = np.sqrt(moved if found is None else moved + found)
        for decisions in {chosen, guide}:
            decisions.distance += distance
        staleness = np.where(guide.is_detected, guide.staleness(), chosen.staleness())
        is_last = staleness.max() <= _STALE_IF_SURE and not (turn < _FORGETTING_TURNS[0] and is_disturbed.any())
        if is_last:
            guide.detect(np.flatnonzero(is_unsure & ~guide.is_detected & (uncertainty > _TROUBLED)), True)
            break
        guide.detect(np.flatnonzero((staleness > tolerance) | is_unsure & ~guide.is_detected), True)
        # Paths that stayed hidden show only once the misfit has fallen.
        may_search = found is not None or moved.mean() > _STALE_IF_SURE * estimator.floor
    chosen.detect(np.flatnonzero(chosen.staleness() > tolerance), False)
    return Outcome(chosen, guide)
