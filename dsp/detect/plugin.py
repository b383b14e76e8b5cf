"""A user's detector, called with its contract checked."""

import numpy as np

from dsp.arrays import ComplexArray
from dsp.detect.channel import Channel
from dsp.detect.evidence import Evidence
from dsp.plugins import checks
from dsp.prior import Prior
from dsp.registry import DETECTORS
from dsp.settings import DetectorSettings
from dsp.waveforms import Waveform

_VARIANCES = 1e-7, 1e10
"""The range that the kernels work in, from certain to unheard."""
_LARGEST = 1e10
"""Of an estimate's real or imaginary part: its square must fit in single precision."""


def detect(
    blocks: ComplexArray, channel: Channel, waveform: Waveform, prior: Prior, settings: DetectorSettings
) -> Evidence:
    """The function gets its own copies, in double precision. It may give NaN for a known symbol, as 0/0 would."""
    entry, own_prior = DETECTORS[settings.kind], Prior(prior.mean.astype(complex), prior.variance.astype(float))
    title = str(entry)
    result = entry.call("detect", settings.options, blocks.astype(complex), channel, waveform, own_prior)
    names = "symbols", "variances"
    symbols, variances = (
        checks.numbers(title, name, value, blocks.shape)
        for name, value in zip(names, checks.parts(title, result, names), strict=True)
    )
    is_sound = np.isfinite(symbols) & (variances.real > 0)
    is_excused = prior.known & ~is_sound | ~np.isfinite(blocks).all(axis=1, keepdims=True)
    symbols = checks.finite(title, "symbols", np.where(is_excused, prior.mean, symbols))
    variances = checks.variances(title, "variances", np.where(is_excused, np.inf, variances))
    return Evidence(
        np.ascontiguousarray(symbols, complex).view(float).clip(-_LARGEST, _LARGEST).view(complex).astype(np.complex64),
        variances.clip(*_VARIANCES).astype(np.float32, order="C"),
        np.ones(len(blocks), np.int64),
    )
