"""Expectation propagation between the time domain, where the channel is sparse, and the symbol domain.

Each iteration equalises with a Gaussian prior, applies the constellation, and divides the equaliser's own evidence out
of the posterior to get the next prior, which has one variance for the block. One iteration is linear MMSE,
which `uneven` makes exact where the symbols' own priors differ.
"""

from dsp.arrays import ComplexArray
from dsp.detect.alphabet import Alphabet, Beliefs, alphabet, posterior_moments
from dsp.detect.basis import Basis, basis
from dsp.detect.batch import Batch, read_block, write_block
from dsp.detect.channel import Channel
from dsp.detect.equaliser import Equaliser, begin, equalise, equaliser
from dsp.detect.evidence import Evidence
from dsp.detect.parameters import DetectorParameters, parameters_of
from dsp.detect.taps import Taps
from dsp.detect.uneven import POOLING_STEPS, is_uneven, pooled_variance, solve_uneven
from dsp.kernels.compile import fixed_kernel, shared
from dsp.kernels.functions import Signal, first, first_real, zeros
from dsp.kernels.simd import LANES, load, maximum, minimum, splat, store, total
from dsp.kernels.struct import Struct
from dsp.kernels.workspace import growing
from dsp.prior import Prior
from dsp.settings import DetectorSettings
from dsp.waveforms import Waveform

DAMPING, ITERATIONS = 0.7, 10
_LOOSE, _TIGHT, _EXACT = 0.1, 0.005, 1e-6
"""Tolerances of the linear step. EP on BPSK or QPSK makes up for a rough one in later iterations."""
_SURE = 0.002
"""Stop once a block's posterior variances sum to this share of a squared step between points: few errors remain."""
MOST_DIVERGENCE = 0.9
"""The constellation may leave more doubt than the equaliser did, which no Gaussian prior accounts for."""
LEAST_VARIANCE = 1e-7
"""What float32 resolves."""
_SURER_AT_FIRST = 0.01
"""The first iteration's few errors are ones that the second would mend, so it must be this much surer to stop."""


class Workspace(Struct):
    alphabet: Alphabet
    basis: Basis
    equaliser: Equaliser
    prior: Signal  # the mean of the Gaussian one


@growing
def workspace(waveform: Waveform, taps: int) -> Workspace:
    length = waveform.block_length
    return Workspace(alphabet(waveform.constellation), basis(waveform), equaliser(length, taps), zeros(2, length))


def parameters(settings: DetectorSettings) -> DetectorParameters:
    return parameters_of(settings, DAMPING, ITERATIONS)


@shared
def detect_block(
    space: Workspace, channel: Taps, received: Signal, noise: float, parameters: DetectorParameters, out: Beliefs
) -> int:
    """Fill in the evidence of `out` from its prior, and its posterior unless `is_linear`. Returns the iterations."""
    alphabet, basis, work, prior = space.alphabet, space.basis, space.equaliser, space.prior
    length, variances, iteration = basis.length, splat(0.0), 0
    tolerance = (
        _EXACT if not parameters.shortcuts else _TIGHT if parameters.is_linear or len(alphabet.points) > 4 else _LOOSE
    )
    sure = _SURE * 8 / len(alphabet.points) / length if parameters.shortcuts else -1.0
    begin(basis, channel, work)
    for t in range(0, length, LANES):
        store(prior, t, load(out.prior_mean, t))
        variances += first_real(load(out.prior_variance, t), length - t)
    variance = max(total(variances) / length, LEAST_VARIANCE)
    only_gains = parameters.is_linear and is_uneven(out)
    while True:
        variance = equalise(basis, channel, work, received, prior, variance, noise, tolerance, only_gains, out)
        iteration += 1
        if only_gains:
            variance = max(pooled_variance(out), LEAST_VARIANCE)
            if iteration < POOLING_STEPS:
                continue
            solve_uneven(basis, channel, work.krylov, received, noise, tolerance, out)
            return 1
        posterior_variance, slope = posterior_moments(alphabet, out)
        if iteration == parameters.iterations or posterior_variance < sure * (_SURER_AT_FIRST if iteration == 1 else 1):
            return iteration
        divergence = min(slope, MOST_DIVERGENCE)
        for t in range(0, length, LANES):
            precision = maximum(load(out.precision, t), 1e-30)
            own = minimum(precision, divergence)  # or one that is hardly heard would hand on its noise
            mean = (load(out.mean, t) - load(out.precision_mean, t) * (own / precision)) / (1 - own)
            store(prior, t, first(load(prior, t) + parameters.damping * (mean - load(prior, t)), length - t))
        variance += parameters.damping * (
            posterior_variance * divergence / max(slope, 1e-30) / (1 - divergence) - variance
        )
        variance = max(variance, LEAST_VARIANCE)


@fixed_kernel
def _detect(work: Workspace, parameters: DetectorParameters, batch: Batch) -> None:
    for block in range(len(batch.blocks)):
        taps, noise = read_block(batch, block)
        write_block(batch, block, detect_block(work, taps, batch.received, noise, parameters, batch.beliefs))


def run(
    blocks: ComplexArray, channel: Channel, waveform: Waveform, prior: Prior, parameters: DetectorParameters
) -> Evidence:
    out = Evidence.empty(*blocks.shape)
    _detect(workspace(waveform, channel.capacity), parameters, Batch.of(blocks, channel, prior, out))
    return out


def detect(
    blocks: ComplexArray, channel: Channel, waveform: Waveform, prior: Prior, settings: DetectorSettings
) -> Evidence:
    return run(blocks, channel, waveform, prior, parameters(settings))
