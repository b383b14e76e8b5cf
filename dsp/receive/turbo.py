"""Turbo reception: the decoder's soft output goes back to the channel estimator and the detector."""

import numpy as np

from dsp.coding.decoded import Decoded
from dsp.coding.frame_decoder import FrameDecoder
from dsp.detect.evidence import Evidence
from dsp.estimate.estimator import Estimator
from dsp.frame.payload import code_of
from dsp.frame.pilots import pilots
from dsp.prior import Prior
from dsp.receive.decisions import chosen_and_guide
from dsp.settings import DetectorSettings


def turbo_decode(evidence: Evidence, estimator: Estimator, settings: DetectorSettings) -> Decoded:
    """Decode from a first detection's `evidence`, and go round again until every CRC holds or the passes are done."""
    format = estimator.frame.format
    decoder, known, every_block = FrameDecoder(code_of(format)), pilots(format), np.arange(format.data_blocks)
    while True:
        decoded = decoder.step(evidence.symbols.take(known.data_places), evidence.variances.take(known.data_places))
        if decoder.is_done:
            return decoded
        prior, feedback = Prior(known.prior.mean.copy(), known.prior.variance.copy()), decoder.extrinsic()
        prior.mean.put(known.data_places, feedback.mean)
        prior.variance.put(known.data_places, feedback.variance)
        chosen, guide = chosen_and_guide(settings, estimator, prior)
        guide.detect(every_block, learning=True)
        estimator.compare()
        estimator.improve()
        chosen.detect(every_block, learning=False)
        evidence = chosen.evidence
