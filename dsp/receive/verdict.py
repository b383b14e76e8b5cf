"""Whether a frame's errors are the receiver's own doing, judged without the sent bits."""

import numpy as np

from dsp.arrays import Labels
from dsp.detect.evidence import decide
from dsp.estimate.estimator import Estimator
from dsp.estimate.soft import SoftFrame
from dsp.receive.turns import Outcome

_LOST = 2.0
"""A block is lost when the estimate leaves this many times the noise floor unexplained in it, or has that much
error."""
_HARMLESS = 0.04
"""Unless that is under this share of the signal, for QPSK, and as much less as a constellation is denser: 14 dB of
SNR."""
_MORE_ERRORS, _LEAST_ERRORS = 4.0, 0.03
"""MP has failed in a block when it differs from EP in this many times the symbols that EP doubts, plus this share."""


def lost_blocks(estimator: Estimator, sent: SoftFrame) -> int:
    noise = estimator.noise + estimator.error
    noise[-1] = max(noise[-1], estimator.end_noise)  # with no pilots, only the postamble shows a slip of a quarter turn
    harmless = _HARMLESS * min(4 / len(sent.waveform.constellation.points), 1) * estimator.power
    return int(np.count_nonzero(noise > np.maximum(_LOST * estimator.floor, harmless)))


def unconverged_blocks(outcome: Outcome, labels: Labels, sent: SoftFrame) -> int:
    """How many blocks MP, which decided on these `labels`, got far more wrong than EP did."""
    blocks, constellation = np.flatnonzero(outcome.guide.is_detected), sent.waveform.constellation
    if not len(blocks):
        return 0
    differing = (decide(outcome.guide.evidence[blocks], sent.prior[blocks], constellation) != labels[blocks]).sum(
        axis=1
    )
    doubted = sent.uncertainty[blocks] * len(constellation.points) / 8
    return int(np.count_nonzero(differing > _MORE_ERRORS * doubted + _LEAST_ERRORS * labels.shape[1] + 2))
