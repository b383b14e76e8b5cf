"""Turbo reception: the decoder's soft output goes back to the channel estimator and the detector."""

import numpy as np

from dsp.coding.decoded import Decoded
from dsp.coding.frame_decoder import FrameDecoder
from dsp.detect.evidence import Evidence
from dsp.frame.layout import FrameFormat
from dsp.frame.payload import code_of
from dsp.frame.pilots import Pilots, pilots
from dsp.prior import Prior
from dsp.receive.decisions import chosen_and_guide
from dsp.receive.readings import Reading
from dsp.settings import DetectorSettings


def _data_symbols(format: FrameFormat, blocks: range) -> slice:
    in_block = format.waveform.block_length - format.pilots
    return slice(blocks.start * in_block, blocks.stop * in_block)


def _hear(decoder: FrameDecoder, run: slice, evidence: Evidence, known: Pilots) -> None:
    decoder.hear(run, evidence.symbols.take(known.data_places), evidence.variances.take(known.data_places))


def turbo_decode(reading: Reading, format: FrameFormat, settings: DetectorSettings) -> Decoded:
    """Decode from a first reading, and go round again until every CRC holds or the passes are done."""
    decoder = FrameDecoder(code_of(format))
    for blocks in format.windows:
        evidence = reading.evidence[blocks.start : blocks.stop]
        _hear(decoder, _data_symbols(format, blocks), evidence, pilots(format).within(blocks))
    while True:
        decoded = decoder.decode()
        if decoder.is_done:
            return decoded
        for estimator in reading.revisit():
            known, run = estimator.frame.pilots, _data_symbols(format, estimator.frame.extent.blocks)
            prior, feedback = Prior(known.prior.mean.copy(), known.prior.variance.copy()), decoder.extrinsic(run)
            prior.mean.put(known.data_places, feedback.mean)
            prior.variance.put(known.data_places, feedback.variance)
            (chosen, guide), every_block = chosen_and_guide(settings, estimator, prior), np.arange(len(prior.mean))
            guide.detect(every_block, learning=True)
            estimator.compare()
            estimator.improve()
            chosen.detect(every_block, learning=False)
            _hear(decoder, run, chosen.evidence, known)
