"""One detector's evidence for a frame, kept up with a channel estimate that changes."""

import numpy as np

from dsp.arrays import FloatArray, IntArray
from dsp.detect.channel import blocks_in_window
from dsp.detect.detector import detect
from dsp.detect.evidence import Evidence
from dsp.estimate.estimator import Estimator
from dsp.estimate.soft import regenerate_blocks
from dsp.prior import Prior
from dsp.settings import DetectorSettings, guide_settings

NOISE_CHANGED = 1.4
"""Detectors hardly feel a noise that is misjudged by less than this factor."""
_ASTRAY, _OVER_EXPECTED = 1.0, 3.0
"""Pilots contradict a block's other symbols when they are heard with an error of this power, half that of a quarter
turn, and of this many times what the detector expects."""


class Decisions:
    """`distance` is how far each block's channel has moved since it was detected, and infinite until it has been."""

    def __init__(self, settings: DetectorSettings, estimator: Estimator, prior: Prior) -> None:
        self._settings, self._estimator, self._prior = settings, estimator, prior
        self.evidence = Evidence.empty(*prior.mean.shape)
        self.distance = np.full(len(prior.mean), np.inf)
        self._noise = self.distance.copy()

    @property
    def is_detected(self) -> np.ndarray:
        return self.distance < np.inf

    def staleness(self) -> FloatArray:
        """By block: the power of the channel's change over the noise. A change in the noise itself counts as 1."""
        noise = self._estimator.noise_variance
        return self.distance**2 / noise + (np.maximum(noise / self._noise, self._noise / noise) > NOISE_CHANGED)

    def is_astray(self) -> np.ndarray:
        """By block: whether it was detected, and its pilots came out as something else."""
        blocks, is_astray = self.is_detected, self.is_detected
        evidence, prior = self.evidence[blocks], self._prior[blocks]
        weights = prior.known / evidence.variances
        error = (abs(evidence.symbols - prior.mean) ** 2 * weights).sum(axis=1)
        is_astray[blocks] = error > np.maximum(_ASTRAY * weights.sum(axis=1), _OVER_EXPECTED * prior.known.sum(axis=1))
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


def chosen_and_guide(settings: DetectorSettings, estimator: Estimator, prior: Prior) -> tuple[Decisions, Decisions]:
    """The decisions that are scored, and those that the channel is learnt from. With EP they are the same."""
    chosen = Decisions(settings, estimator, prior)
    return chosen, chosen if settings.kind == "ep" else Decisions(guide_settings(settings.shortcuts), estimator, prior)
