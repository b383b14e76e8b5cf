"""EP and MMSE on a channel that does not change. It is diagonal in frequency, so its taps may be as many as they like.

The steps are those of `ep`, `equaliser` and `uneven`, on all the blocks at once.
"""

from functools import cached_property

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.detect.alphabet import Alphabet, Beliefs, alphabet, beliefs, posterior_moments, read_evidence, read_prior
from dsp.detect.channel import Channel
from dsp.detect.ep import DAMPING, ITERATIONS, LEAST_VARIANCE, MOST_DIVERGENCE
from dsp.detect.equaliser import DEVIATIONS
from dsp.detect.evidence import Evidence
from dsp.detect.general import footprints
from dsp.detect.uneven import POOLING_STEPS
from dsp.fourier import fft
from dsp.kernels.compile import fixed_kernel
from dsp.kernels.functions import Signal, planes, write_complex
from dsp.prior import Prior
from dsp.settings import DetectorSettings
from dsp.waveforms import Waveform
from dsp.waveforms.structure import OFDM, OTFS

DETECTORS = ("ep", "mmse")
_MOST_STEPS, _UNSOLVED = 100, 1e-4
"""Of MMSE's conjugate gradients, and the share of the noise that they may leave, or less at a high SNR."""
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


class _Equaliser:
    """The linear step, by frequency, on blocks whose noise has been made white."""

    def __init__(self, blocks: ComplexArray, channel: FixedChannel, waveform: Waveform) -> None:
        whitener = np.float32(1) if channel.colour is None else channel.colour**-0.5
        self._response, self._heard = fft(channel.impulse) * whitener, np.fft.fft(blocks, norm="ortho") * whitener
        self._energy, self._noise = abs(self._response) ** 2, channel.noise_variance[:, None].astype(np.float32)
        self._waveform = waveform

    def equalise(self, mean: ComplexArray, variance: FloatArray, out: Evidence) -> FloatArray:
        """Set `out` for a prior with one `variance` a block. Returns that, raised if the residual shows it to be
        worse."""
        residual = self._heard - self._forward(mean)
        excess = _mean_product(residual, residual) - self._noise * (1 + DEVIATIONS / len(self._energy) ** 0.5)
        variance = np.maximum(variance, np.minimum(excess / (self._energy.mean() + 1e-30), 1))
        inverse, gain = self._filter(variance, out)
        out.symbols[:] = mean + self._matched(residual * inverse) / gain
        return variance

    def equalise_exactly(self, prior: Prior, out: Evidence) -> None:
        """For a prior in which each symbol has its own variance, as `uneven` does."""
        out.variances.fill(np.inf)
        for _ in range(POOLING_STEPS):
            weights = 1 / (1 + prior.variance / out.variances)
            pooled = (weights * prior.variance).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
            inverse, _ = self._filter(pooled, out)
        left, filtered = self._heard - self._forward(prior.mean), np.zeros_like(out.symbols)
        direction = inverse * left  # conjugate gradients, with the one-variance filter as their preconditioner
        size = _mean_product(left, direction)
        for _ in range(_MOST_STEPS):
            matched = self._matched(direction)
            image = self._forward(prior.variance * matched) + self._noise * direction
            step = size / (_mean_product(direction, image) + 1e-30)
            filtered, left = filtered + step * matched, left - step * image
            before, size = size, _mean_product(left, inverse * left)
            if (_mean_product(left, left) <= _UNSOLVED * self._noise * np.minimum(self._noise, 1)).all():
                break
            direction = inverse * left + size / (before + 1e-30) * direction
        out.symbols[:] = prior.mean + filtered * (out.variances + prior.variance)

    def _filter(self, variance: FloatArray, out: Evidence) -> tuple[FloatArray, FloatArray]:
        """Set the variances of `out`. Returns C⁻¹ by frequency, and each symbol's gain μ."""
        inverse = 1 / (variance * self._energy + self._noise)
        gain = np.maximum(_by_symbol(self._energy * inverse, self._waveform), _LEAST_GAIN)
        out.variances[:] = _by_symbol(self._noise * inverse, self._waveform) / gain
        return inverse, gain

    def _forward(self, symbols: ComplexArray) -> ComplexArray:
        return self._response * np.fft.fft(self._waveform.modulate(symbols), norm="ortho")

    def _matched(self, spectrum: ComplexArray) -> ComplexArray:
        return self._waveform.demodulate(np.fft.ifft(spectrum * self._response.conj(), norm="ortho"))


def _mean_product(one: ComplexArray, other: ComplexArray) -> FloatArray:
    return np.mean((one.conj() * other).real, axis=1, keepdims=True)


def detect(
    blocks: ComplexArray, channel: FixedChannel, waveform: Waveform, prior: Prior, settings: DetectorSettings
) -> Evidence:
    equaliser, out = _Equaliser(blocks, channel, waveform), Evidence.empty(*blocks.shape)
    if settings.kind == "mmse":
        out.iterations.fill(1)
        equaliser.equalise_exactly(prior, out)
        return out
    iterations, damping = settings.iterations or ITERATIONS, settings.damping or DAMPING
    mean, variance = prior.mean, np.maximum(prior.variance.mean(axis=1, keepdims=True), LEAST_VARIANCE)
    work, snr = beliefs(channel.length), np.zeros(len(blocks))
    posterior, moments = np.empty_like(out.symbols), np.empty((2, len(blocks)), np.float32)
    for iteration in range(1, iterations + 1):
        variance, out.iterations[:] = equaliser.equalise(mean, variance, out), iteration
        before, snr = snr, np.mean(1 / out.variances, axis=1)
        if iteration == iterations or (settings.shortcuts and (abs(snr - before) < _SETTLED * snr).all()):
            break
        found = out.symbols, out.variances
        _posterior(alphabet(waveform.constellation), work, found, (prior.mean, prior.variance), (posterior, moments))
        doubt, slope = moments[..., None]
        divergence = np.minimum(slope, MOST_DIVERGENCE)
        own = np.minimum(1 / out.variances, divergence)
        mean = mean + damping * ((posterior - own * out.symbols) / (1 - own) - mean)
        claimed = doubt * divergence / np.maximum(slope, 1e-30) / (1 - divergence)
        variance = np.maximum(variance + damping * (claimed - variance), LEAST_VARIANCE)
    return out


def warm_up() -> None:
    waveform = Waveform("sc", 1, 16, 0)
    impulse = np.eye(1, waveform.block_length, dtype=np.complex64)
    settings = DetectorSettings("ep", iterations=2, shortcuts=False)
    detect(impulse, FixedChannel(impulse[0], np.ones(1)), waveform, Prior.none(*impulse.shape), settings)
