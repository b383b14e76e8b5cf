"""Estimation and detection in turns, until nothing is left in doubt that a better channel could settle.

The channel is learnt from the decisions of a guide, which is EP whatever the chosen detector: MP and MMSE are surer of
their errors than EP is. The decisions that are scored are always the chosen detector's.
"""

import numpy as np

from dsp.arrays import IntArray
from dsp.estimate.wiener_estimator import WienerEstimator
from dsp.prior import Prior
from dsp.receive.decisions import NOISE_CHANGED, Decisions, chosen_and_guide
from dsp.settings import DetectorSettings

_MOST_TURNS = 10
_SURE, _DOUBTFUL, _TROUBLED = 0.005, 0.5, 2.0
"""Sums of posterior variances, in units of QPSK's. Under the first, no symbol is near a boundary; over the
second, one is on it; and over the third, errors are likely."""
_STALE_IF_SURE, _STALE_IF_UNSURE = 0.25, 0.04
"""A block is detected again once its channel has changed by this share of its noise. Short of the first, its decisions
have taught as much as new ones would."""
_FAR_OFF = 1.0
"""Only a change as large as the noise can overturn sure decisions."""
_UNEXPECTED = 1.1
"""A noise floor that is this many times what the frame's start showed points to an error in the channel."""
_ROUGH = DetectorSettings("ep", iterations=2)
"""For a first estimate so rough that every block will be detected again."""
_FORGETTING_TURNS = (0, 4)
"""A slip in phase or timing can give decisions that fit all but the pilots, and outvote them. At these turns a frame
with several such blocks starts again from its pilots alone."""


class Turns:
    """Detects a frame whose `estimator` has made its first estimate.

    Afterwards `chosen` has evidence for every block, and `guide` for at least those that were troubled.
    """

    def __init__(self, estimator: WienerEstimator, prior: Prior, settings: DetectorSettings) -> None:
        self._estimator, self._settings, self._format = estimator, settings, estimator.frame.format
        self._prior, self._expected_noise, self._may_search = prior, _UNEXPECTED * estimator.floor, True
        self.chosen, self.guide = chosen_and_guide(settings, estimator, prior)

    def run(self) -> None:
        estimator, chosen, guide = self._estimator, self.chosen, self.guide
        every_block = np.arange(self._format.data_blocks)
        error, noise = estimator.error / estimator.floor, (estimator.noise, estimator.floor)
        # Between whole samples, a pulse has faint tails that the frame's start does not show.
        is_known = error < _STALE_IF_UNSURE and self._format.oversample == 1
        trusts_mp = is_known and self._settings.kind == "mp" and self._settings.shortcuts
        if error > _STALE_IF_SURE and self._settings.shortcuts:
            self._learn_from(Decisions(_ROUGH, estimator, self._prior), every_block)
        else:
            self._learn_from(chosen if trusts_mp else guide, every_block)
        self._review()
        if is_known and not self._is_troubled:
            if self._latest is not chosen:
                chosen.detect(every_block, False)
            return
        if trusts_mp:  # what it left in doubt may be its own fault
            estimator.noise, estimator.floor = noise
            self._learn_from(guide, np.flatnonzero(self._is_disturbed | (self._uncertainty > _DOUBTFUL)))
            self._review()
        for turn in range(_MOST_TURNS):
            self._refit(turn)
            if not self._guide_again():
                break
            self._review()
        chosen.detect(np.flatnonzero(chosen.staleness() > self._tolerance()), False)

    def _learn_from(self, decisions: Decisions, blocks: IntArray) -> None:
        decisions.detect(blocks, True)
        self._latest = decisions

    def _review(self) -> None:
        """See how well the channel explains the latest decisions."""
        estimator, is_thorough = self._estimator, not self._settings.shortcuts
        estimator.compare()
        self._uncertainty = estimator.soft.uncertainty * (len(self._format.waveform.constellation.points) / 4)
        self._is_disturbed = estimator.noise > NOISE_CHANGED * estimator.floor
        is_misfit = estimator.floor > self._expected_noise or self._is_disturbed.any()
        self._is_troubled = is_thorough or is_misfit or self._uncertainty.sum() > _TROUBLED

    def _is_unsure(self) -> np.ndarray:
        return (self._uncertainty > _SURE) | self._is_disturbed | (not self._settings.shortcuts)

    def _tolerance(self) -> np.ndarray:
        return np.where(self._is_unsure(), _STALE_IF_UNSURE, _STALE_IF_SURE)

    def _refit(self, turn: int) -> None:
        estimator = self._estimator
        may_forget = self._format.pilots and turn in _FORGETTING_TURNS and self._is_disturbed.any()
        if may_forget and np.count_nonzero(self._latest.is_astray() & self._is_disturbed) > 1:
            estimator.forget()
            self.chosen.distance[:] = self.guide.distance[:] = np.inf
            return
        moved, found = estimator.refit(), None
        if self._may_search and (self._is_troubled or self._format.oversample > 1):
            found = estimator.search()
        # A path that stayed hidden may show once the misfit has fallen.
        self._may_search = found is not None or moved.mean() > _STALE_IF_SURE * estimator.floor
        for decisions in {self.chosen, self.guide}:
            decisions.distance += np.sqrt(moved if found is None else moved + found)

    def _guide_again(self) -> bool:
        """Run the guide on the blocks that it could do better on. Returns whether another turn would learn from
        that."""
        guide, is_unguided = self.guide, ~self.guide.is_detected
        staleness = np.where(is_unguided, self.chosen.staleness(), guide.staleness())
        if not ((staleness > _STALE_IF_SURE) & self._is_unsure() | (staleness > _FAR_OFF)).any():
            return False
        self._learn_from(guide, np.flatnonzero((staleness > self._tolerance()) | is_unguided & self._is_unsure()))
        return True
