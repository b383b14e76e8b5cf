"""Unbiased linear MMSE, which is the first iteration of expectation propagation."""

from dsp.arrays import ComplexArray
from dsp.detect import ep
from dsp.detect.channel import Channel
from dsp.detect.evidence import Evidence
from dsp.detect.parameters import parameters_of
from dsp.prior import Prior
from dsp.settings import DetectorSettings
from dsp.waveforms import Waveform


def detect(
    blocks: ComplexArray, channel: Channel, waveform: Waveform, prior: Prior, settings: DetectorSettings
) -> Evidence:
    parameters = parameters_of(settings, damping=1.0, iterations=1)
    return ep.run(blocks, channel, waveform, prior, parameters._replace(iterations=1, is_linear=True))
