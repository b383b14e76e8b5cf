"""Unbiased linear MMSE, which is the first iteration of expectation propagation."""

from dsp.arrays import ComplexArray
from dsp.detect import ep
from dsp.detect.channel import Channel
from dsp.detect.evidence import Evidence
from dsp.detect.parameters import DetectorParameters, parameters_of
from dsp.prior import Prior
from dsp.settings import DetectorSettings
from dsp.waveforms import Waveform


def parameters(settings: DetectorSettings) -> DetectorParameters:
    return parameters_of(settings, damping=1.0, iterations=1)._replace(iterations=1, is_linear=True)


def detect(
    blocks: ComplexArray, channel: Channel, waveform: Waveform, prior: Prior, settings: DetectorSettings
) -> Evidence:
    return ep.run(blocks, channel, waveform, prior, parameters(settings))
