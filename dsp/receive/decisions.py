"""One detector's evidence for a frame, kept up with a channel estimate that changes."""

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.detect.channel import blocks_in_window
from dsp.detect.detector import detect
from dsp.detect.evidence import Evidence, decide
from dsp.estimate import blockwise
from dsp.estimate.estimator import Estimator
from dsp.estimate.wiener_estimator import WienerEstimator
from dsp.kernels.compile import brief_kernel, routine
from dsp.kernels.functions import squared
from dsp.prior import Prior
from dsp.settings import DetectorSettings, guide_settings

NOISE_CHANGED = 1.4
"""Detectors hardly feel a noise that is misjudged by less than this factor."""
_ASTRAY, _OVER_EXPECTED = 1.0, 3.0
"""Pilots contradict a block's other symbols when they are heard with an error of this power, half that of a quarter
turn, and of this many times what the detector expects."""


@routine
def staleness(record: FloatArray, block: int, noise: float) -> float:
    """The power of the change in a block's channel since it was detected, over the `noise` that it has now. A change in
    the noise itself counts as 1."""
    distance, before = record[0, block], record[1, block]
    return distance * distance / noise + (max(noise / before, before / noise) > NOISE_CHANGED)


@brief_kernel
def _count_astray(
    evidence: tuple[ComplexArray, FloatArray], prior: tuple[ComplexArray, FloatArray], is_suspect: np.ndarray
) -> int:
    (symbols, variances), (means, prior_variances), count = evidence, prior, 0
    for block in range(len(is_suspect)):
        error, precision, pilots = 0.0, 0.0, 0
        for t in range(symbols.shape[1] if is_suspect[block] else 0):
            if prior_variances[block, t] == 0:
                error += squared(symbols[block, t] - means[block, t]) / variances[block, t]
                precision, pilots = precision + 1 / variances[block, t], pilots + 1
        count += error > max(_ASTRAY * precision, _OVER_EXPECTED * pilots)
    return count


@brief_kernel
def _note_detected(record: FloatArray, blocks: IntArray, noise: FloatArray) -> None:
    for block in blocks:
        record[0, block], record[1, block] = 0, noise[block]


class Decisions:
    """`labels` are the decisions. `distance` is how far each block's channel has moved since it was detected, and
    infinite until it has been.

    It is the first row of `record`, whose second is the noise that each block was detected with.
    """

    def __init__(self, settings: DetectorSettings, estimator: Estimator, prior: Prior) -> None:
        self.settings, self._estimator, self._prior = settings, estimator, prior
        self.evidence, self.record = Evidence.empty(*prior.mean.shape), np.empty((2, len(prior.mean)))
        self.labels = np.empty(prior.mean.shape, np.uint8)
        self.record.fill(np.inf)
        self.distance, self.has_detected = self.record[0], False

    @property
    def is_detected(self) -> np.ndarray:
        return self.distance < np.inf

    def count_astray(self, is_suspect: np.ndarray) -> int:
        """How many of these blocks were detected, and had their pilots come out as something else."""
        evidence, prior = (self.evidence.symbols, self.evidence.variances), (self._prior.mean, self._prior.variance)
        return _count_astray(evidence, prior, is_suspect & self.is_detected)

    def detect(self, blocks: IntArray, learning: bool) -> None:
        """Detect these blocks, and with `learning` give the estimator their soft symbols."""
        if not len(blocks):
            return
        estimator, waveform = self._estimator, self._estimator.frame.format.waveform
        noise, out = estimator.noise_variance, (self.evidence, self.labels)
        if isinstance(estimator, WienerEstimator) and self.settings.kind in blockwise.DETECTORS:
            heard = blockwise.Heard(estimator.frame.signal, estimator.soft, estimator.channel, estimator.origin, noise)
            blockwise.detect_blocks(heard, waveform, self._prior, self.settings, blocks, learning, out)
        else:
            count = blocks_in_window(len(estimator.channel.delays), waveform.block_length)
            for at in range(0, len(blocks), count):
                self._detect_window(blocks[at : at + count], learning)
        _note_detected(self.record, blocks, noise)
        self.has_detected = True

    def _detect_window(self, blocks: IntArray, learning: bool) -> None:
        estimator, waveform, prior = self._estimator, self._estimator.frame.format.waveform, self._prior[blocks]
        received, channel = estimator.frame.blocks(estimator.starts[blocks]), estimator.block_channel(blocks)
        evidence = detect(received, channel, waveform, prior, self.settings)
        if learning:
            estimator.learn(blocks, received, channel, prior, evidence)
        self.evidence[blocks], self.labels[blocks] = evidence, decide(evidence, prior, waveform.constellation)


def chosen_and_guide(settings: DetectorSettings, estimator: Estimator, prior: Prior) -> tuple[Decisions, Decisions]:
    """The decisions that are scored, and those that the channel is learnt from. With EP they are the same."""
    chosen = Decisions(settings, estimator, prior)
    return chosen, chosen if settings.kind == "ep" else Decisions(guide_settings(settings.shortcuts), estimator, prior)
