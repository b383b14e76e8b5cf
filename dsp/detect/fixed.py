"""EP and MMSE on a channel that does not change. It is diagonal in frequency, so its taps may be as many as they like.

The steps are those of `ep` and `equaliser`, on all the blocks at once.
"""

from functools import cached_property

import numpy as np
from scipy import fft

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.detect.alphabet import Alphabet, Beliefs, alphabet, beliefs, posterior_moments, read_evidence, read_prior
from dsp.detect.channel import Channel
from dsp.detect.ep import DAMPING, ITERATIONS
from dsp.detect.evidence import Evidence
from dsp.detect.general import footprints
from dsp.kernels.compile import fixed_kernel
from dsp.kernels.functions import Signal, planes, write_complex
from dsp.prior import Prior
from dsp.settings import DetectorSettings
from dsp.waveforms import Waveform
from dsp.waveforms.structure import OFDM, OTFS

DETECTORS = ("ep", "mmse")
_MOST_DIVERGENCE, _LEAST_VARIANCE, _DEVIATIONS = 0.9, 1e-7, 3
"""As in `ep` and `equaliser`."""
_SETTLED = 0.02
"""EP stops once no block's SNR has changed by this share, about 0.1 dB, in an iteration."""
_LEAST_GAIN = 1e-10
"""Of a symbol that is not heard at all."""


class FixedChannel(Channel):
    """Every block has the cyclic response `impulse`, (K,). `colour` is the noise's spectrum over its mean, if it is not
    white. The gains of each sample are made only for a detector that asks for them."""

    impulse: ComplexArray
    colour: FloatArray | None

    def __init__(self, impulse: ComplexArray, noise_variance: FloatArray, colour: FloatArray | None = None) -> None:
        delays = np.flatnonzero(impulse) if impulse.any() else np.zeros(1, np.int64)
        vars(self).update(
            impulse=impulse, colour=colour, length=len(impulse), delays=delays, noise_variance=noise_variance
        )

    @cached_property
    def gains(self) -> ComplexArray:
        shape = len(self.noise_variance), len(self.delays), self.length
        return np.broadcast_to(self.impulse[self.delays, None], shape)

    @cached_property
    def planes(self) -> Signal:
        return planes(self.gains)

    @cached_property
    def doppler_bins(self) -> IntArray:
        return np.zeros((len(self.noise_variance), len(self.delays), 2), np.int64)

    def matrix(self, block: int) -> ComplexArray:
        time = np.arange(self.length)
        return self.impulse.astype(complex)[time[:, None] - time]


@fixed_kernel
def _posterior(
    alphabet: Alphabet,
    work: Beliefs,
    evidence: tuple[ComplexArray, FloatArray],
    prior: tuple[ComplexArray, FloatArray],
    out: tuple[ComplexArray, FloatArray],
) -> None:
    """`out` gets the means, and for each block the two means that `posterior_moments` returns."""
    for block in range(len(out[0])):
        read_evidence(work, evidence[0][block], evidence[1][block])
        read_prior(work, prior[0][block], prior[1][block])
        out[1][0, block], out[1][1, block] = posterior_moments(alphabet, work)
        write_complex(work.mean, out[0][block])


def _by_symbol(values: FloatArray, waveform: Waveform) -> FloatArray:
    """From values (B, K) by frequency to their mean over each symbol's own spectrum."""
    if structure := waveform.structure:
        if structure.family == OTFS:  # Doppler bin k occupies the frequencies k, k + n, ...
            return np.repeat(values.reshape(len(values), structure.m, -1).mean(axis=1), structure.m, axis=1)
        if structure.family == OFDM:
            return values
    elif (found := footprints(waveform)).spectra is not None:
        return (np.add.reduceat(values, found.edges[:-1], axis=1) / np.diff(found.edges)) @ found.spectra.T
    return np.broadcast_to(values.mean(axis=1, keepdims=True), values.shape)


def detect(
    blocks: ComplexArray, channel: FixedChannel, waveform: Waveform, prior: Prior, settings: DetectorSettings
) -> Evidence:
    whitener = np.float32(1) if channel.colour is None else channel.colour**-0.5
    response, heard = fft.fft(channel.impulse) * whitener, fft.fft(blocks, norm="ortho") * whitener
    energy, noise = abs(response) ** 2, channel.noise_variance[:, None].astype(np.float32)
    power = float(energy.mean()) + 1e-30
    iterations, damping = (
        1 if settings.kind == "mmse" else settings.iterations or ITERATIONS,
        settings.damping or DAMPING,
    )
    mean, variance = prior.mean, np.maximum(prior.variance.mean(axis=1, keepdims=True), _LEAST_VARIANCE)
    out, work, snr = Evidence.empty(*blocks.shape), beliefs(channel.length), np.zeros(len(blocks))
    posterior, moments = np.empty_like(out.symbols), np.empty((2, len(blocks)), np.float32)
    for iteration in range(1, iterations + 1):
        residual = heard - response * fft.fft(waveform.modulate(mean), norm="ortho")
        excess = np.mean(abs(residual) ** 2, axis=1, keepdims=True) - noise * (1 + _DEVIATIONS / channel.length**0.5)
        variance = np.maximum(variance, np.minimum(excess / power, 1))
        inverse = 1 / (variance * energy + noise)
        gain = np.maximum(_by_symbol(energy * inverse, waveform), _LEAST_GAIN)
        out.symbols[:] = mean + waveform.demodulate(fft.ifft(residual * response.conj() * inverse, norm="ortho")) / gain
        out.variances[:], out.iterations[:] = _by_symbol(noise * inverse, waveform) / gain, iteration
        before, snr = snr, np.mean(1 / out.variances, axis=1)
        if iteration == iterations or (settings.shortcuts and (abs(snr - before) < _SETTLED * snr).all()):
            break
        found = out.symbols, out.variances
        _posterior(alphabet(waveform.constellation), work, found, (prior.mean, prior.variance), (posterior, moments))
        doubt, slope = moments[..., None]
        divergence = np.minimum(slope, _MOST_DIVERGENCE)
        own = np.minimum(1 / out.variances, divergence)
        mean = mean + damping * ((posterior - own * out.symbols) / (1 - own) - mean)
        claimed = doubt * divergence / np.maximum(slope, 1e-30) / (1 - divergence)
        variance = np.maximum(variance + damping * (claimed - variance), _LEAST_VARIANCE)
    return out
