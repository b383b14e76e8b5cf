"""Estimation and detection in turns for a user's estimator, with no short cut and no help from the built-in one."""

import numpy as np

from dsp.estimate.estimator import Estimator
from dsp.prior import Prior
from dsp.receive.decisions import Decisions, chosen_and_guide
from dsp.settings import DetectorSettings

MOST_ESTIMATES = 4
"""Of one frame. The first has only the pilots to go on, and decisions bring most of their gain within three more."""


def plain_turns(estimator: Estimator, prior: Prior, settings: DetectorSettings) -> tuple[Decisions, Decisions]:
    """Estimate again until the guide's decisions stand still. Returns the chosen detector's, and the guide's."""
    format, labels = estimator.frame.format, None
    (chosen, guide), every_block = chosen_and_guide(settings, estimator, prior), np.arange(format.data_blocks)
    for estimates in range(1, MOST_ESTIMATES + 1):
        guide.detect(every_block, learning=True)
        before, labels = labels, guide.labels.copy()
        if estimates == MOST_ESTIMATES or (before is not None and np.array_equal(before, labels)):
            break
        estimator.improve()
    estimator.compare()
    if chosen is not guide:
        chosen.detect(every_block, learning=False)
    return chosen, guide
