"""Estimation and detection in turns, until nothing is left in doubt that a better channel could settle.

The channel is learnt from the decisions of a guide, which is EP whatever the chosen detector: MP and MMSE are surer of
their errors than EP is. The decisions that are scored are always the chosen detector's.
"""

from collections.abc import Iterator

import numpy as np

from dsp.arrays import FloatArray, IntArray
from dsp.estimate.wiener_estimator import WienerEstimator
from dsp.kernels.compile import brief_kernel
from dsp.prior import Prior
from dsp.receive.decisions import NOISE_CHANGED, Decisions, chosen_and_guide, staleness
from dsp.settings import DetectorSettings

_MOST_TURNS = 10
_SURE, _DOUBTFUL, _ERRORS_LIKELY = 0.005, 0.5, 2.0
"""Sums of posterior variances, in units of QPSK's. Under the first, no symbol is near a boundary; over the
second, one is on it; and over the third, errors are likely."""
_STALE_IF_SURE, _STALE_IF_UNSURE = 0.25, 0.04
"""A block is detected again once its channel has changed by this share of its noise. Short of the first, its decisions
have taught as much as new ones would."""
_QUICK_TURNS, _PROGRESS = 3, 0.92
"""Most frames are settled in so many turns. With hundreds of taps each turn changes little, and they go on for as long
as each leaves under this share of the doubt."""
_HOPELESS = 4.0
"""An estimate whose error is this many times the frame's power only grows worse."""
_FAR_OFF = 1.0
"""Only a change as large as the noise can overturn sure decisions."""
_UNEXPECTED = 1.1
"""A noise floor that is this many times what the frame's start showed points to an error in the channel."""
_ROUGH = DetectorSettings("ep", iterations=2)
"""For a first estimate so rough that every block will be detected again."""
_FORGETTING_TURNS = (0, 4)
"""A slip in phase or timing can give decisions that fit all but the pilots, and outvote them. At these turns a frame
with several such blocks starts again from its pilots alone."""


@brief_kernel
def _review(uncertainty: FloatArray, scale: float, noise: FloatArray, floor: float, marks: np.ndarray) -> bool:
    """Set the `marks` of each block. Returns whether any is disturbed, or errors are likely."""
    is_disturbed, is_doubtful, is_unsure, whole, disturbed = marks[0], marks[1], marks[2], 0.0, 0
    for block in range(len(noise)):
        is_disturbed[block] = noise[block] > NOISE_CHANGED * floor
        is_doubtful[block] = is_disturbed[block] or scale * uncertainty[block] > _DOUBTFUL
        is_unsure[block] = is_disturbed[block] or scale * uncertainty[block] > _SURE
        whole, disturbed = whole + scale * uncertainty[block], disturbed + is_disturbed[block]
    return disturbed > 0 or whole > _ERRORS_LIKELY


@brief_kernel
def _stale_blocks(
    record: FloatArray, stand_in: FloatArray, noise: FloatArray, is_unsure: np.ndarray, out: IntArray
) -> tuple[int, bool]:
    """List the blocks that a detector with this `record` should do again. Returns their number, and whether the channel
    could be learnt better from that. A block that it has never done is judged by the record of a `stand_in`."""
    count, would_teach = 0, False
    for block in range(len(noise)):
        is_new, tolerance = record[0, block] == np.inf, _STALE_IF_UNSURE if is_unsure[block] else _STALE_IF_SURE
        change = staleness(stand_in if is_new else record, block, noise[block])
        would_teach |= change > (_STALE_IF_SURE if is_unsure[block] else _FAR_OFF)
        if change > tolerance or (is_new and is_unsure[block]):
            out[count] = block
            count += 1
    return count, would_teach


class Turns:
    """Detects a frame whose `estimator` has made its first estimate.

    Afterwards `chosen` has evidence for every block, and `guide` for at least those that were in doubt.
    """

    def __init__(self, estimator: WienerEstimator, prior: Prior, settings: DetectorSettings) -> None:
        self._estimator, self._settings, self._format = estimator, settings, estimator.frame.format
        self._prior, self._expected_noise, self._may_search = prior, _UNEXPECTED * estimator.floor, True
        self.chosen, self.guide = chosen_and_guide(settings, estimator, prior)
        self._marks = np.empty((3, len(prior.mean)), bool)
        self._is_disturbed, self._is_doubtful, self._is_unsure = self._marks

    def run(self) -> Iterator[None]:
        """Yields between its steps, as all the stages of `dsp.receive.decoder` do."""
        estimator, chosen, guide = self._estimator, self.chosen, self.guide
        every_block = np.arange(len(estimator.starts))
        error, noise = estimator.error / estimator.floor, (estimator.noise, estimator.floor)
        # Between whole samples, a pulse has faint tails that the frame's start does not show.
        is_known = error < _STALE_IF_UNSURE and self._format.oversample == 1
        trusts_mp = is_known and self._settings.kind == "mp" and self._settings.shortcuts
        if error > _STALE_IF_SURE and self._settings.shortcuts:
            self._learn_from(Decisions(_ROUGH, estimator, self._prior), every_block)
        else:
            self._learn_from(chosen if trusts_mp else guide, every_block)
        yield
        self._review()
        if is_known and not self._is_poor:
            if self._latest is not chosen:
                chosen.detect(every_block, False)
            return
        if trusts_mp:  # what it left in doubt may be its own fault
            estimator.noise, estimator.floor = noise
            self._learn_from(guide, self._is_doubtful.nonzero()[0])
            self._review()
        doubt = 0.0
        for turn in range(_MOST_TURNS):
            yield
            self._refit(turn)
            blocks, would_teach = self._stale_blocks(guide)
            before, doubt = doubt, sum(estimator.soft.uncertainty.tolist())
            is_creeping = turn >= _QUICK_TURNS and _ERRORS_LIKELY < doubt < _PROGRESS * before and len(blocks) > 0
            if not (would_teach or is_creeping) or estimator.error > _HOPELESS:
                break
            yield
            self._learn_from(guide, blocks)
            self._review()
        chosen.detect(self._stale_blocks(chosen)[0], False)

    def _learn_from(self, decisions: Decisions, blocks: IntArray) -> None:
        decisions.detect(blocks, True)
        self._latest = decisions

    def _review(self) -> None:
        """See how well the channel explains the latest decisions."""
        estimator, scale = self._estimator, len(self._format.waveform.constellation.points) / 4
        estimator.compare()
        has_errors = _review(estimator.soft.uncertainty, scale, estimator.noise, estimator.floor, self._marks)
        self._is_poor = has_errors or estimator.floor > self._expected_noise or not self._settings.shortcuts
        if not self._settings.shortcuts:
            self._is_unsure.fill(True)

    def _stale_blocks(self, decisions: Decisions) -> tuple[IntArray, bool]:
        blocks, noise = np.empty(len(self._is_unsure), np.int64), self._estimator.noise_variance
        count, would_teach = _stale_blocks(decisions.record, self.chosen.record, noise, self._is_unsure, blocks)
        return blocks[:count], would_teach

    def _refit(self, turn: int) -> None:
        estimator = self._estimator
        may_forget = self._format.pilots and turn in _FORGETTING_TURNS
        if may_forget and self._latest.count_astray(self._is_disturbed) > 1:
            estimator.forget()
            self.chosen.distance[:] = self.guide.distance[:] = np.inf
            return
        moved, found = estimator.refit(), None
        if self._may_search and (self._is_poor or self._format.oversample > 1):
            found = estimator.search()
        # A path that stayed hidden may show once the misfit has fallen.
        self._may_search = found is not None or sum(moved.tolist()) > _STALE_IF_SURE * estimator.floor * len(moved)
        distance = np.sqrt(moved if found is None else moved + found, dtype=float)
        for decisions in {self.chosen, self.guide}:
            decisions.distance += distance
