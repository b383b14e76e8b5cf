"""Expectation propagation between the time domain, where the channel is sparse, and the symbol domain.

Each iteration equalises with a Gaussian prior, applies the constellation, and divides the equaliser's own evidence out
of the posterior to get the next prior, which has one variance for the block. One iteration is linear MMSE,
which `uneven` makes exact where the symbols' own priors differ.
"""

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.detect.alphabet import Alphabet, Beliefs, alphabet, beliefs, posterior_moments, read_prior, write_evidence
from dsp.detect.basis import Basis, basis
from dsp.detect.channel import Channel, KernelChannel
from dsp.detect.equaliser import Equaliser, begin, equalise, equaliser
from dsp.detect.evidence import Evidence
from dsp.detect.parameters import DetectorParameters, parameters_of
from dsp.detect.taps import Taps
from dsp.detect.uneven import POOLING_STEPS, is_uneven, pooled_variance, solve_uneven
from dsp.kernels.compile import fixed_kernel, routine
from dsp.kernels.functions import Signal, first, first_real, read_complex, zeros
from dsp.kernels.simd import LANES, load, maximum, minimum, splat, store, total
from dsp.kernels.struct import Struct
from dsp.kernels.workspace import per_thread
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


@routine
def expectation_propagation(
    alphabet: Alphabet,
    basis: Basis,
    channel: Taps,
    work: Equaliser,
    prior: Signal,
    received: Signal,
    noise: float,
    parameters: DetectorParameters,
    out: Beliefs,
) -> int:
    """Fill in the evidence of `out` from its prior, and its posterior unless `is_linear`. Returns the iterations."""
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


class _Workspace(Struct):
    alphabet: Alphabet
    basis: Basis
    equaliser: Equaliser
    beliefs: Beliefs
    received: Signal
    prior: Signal


@per_thread
def _workspace(waveform: Waveform, taps: int) -> _Workspace:
    length = waveform.block_length
    signals = zeros(2, length), zeros(2, length)
    return _Workspace(
        alphabet(waveform.constellation), basis(waveform), equaliser(length, taps), beliefs(length), *signals
    )


@fixed_kernel
def _detect(
    work: _Workspace,
    parameters: DetectorParameters,
    blocks: ComplexArray,
    channel: KernelChannel,
    prior: tuple[ComplexArray, FloatArray],
    out: tuple[ComplexArray, FloatArray, IntArray],
) -> None:
    (count, delays, bins, planes, noise), (symbols, variances, iterations) = channel, out
    for block in range(len(blocks)):
        read_complex(blocks[block], work.received)
        read_prior(work.beliefs, prior[0][block], prior[1][block])
        taps = Taps(blocks.shape[1], count, delays, bins[block], planes[block])
        iterations[block] = expectation_propagation(
            work.alphabet,
            work.basis,
            taps,
            work.equaliser,
            work.prior,
            work.received,
            noise[block],
            parameters,
            work.beliefs,
        )
        write_evidence(work.beliefs, symbols[block], variances[block])


def run(
    blocks: ComplexArray, channel: Channel, waveform: Waveform, prior: Prior, parameters: DetectorParameters
) -> Evidence:
    out, work = Evidence.empty(*blocks.shape), _workspace(waveform, channel.capacity)
    results = out.symbols, out.variances, out.iterations
    _detect(work, parameters, blocks, channel.for_kernels(), (prior.mean, prior.variance), results)
    return out


def detect(
    blocks: ComplexArray, channel: Channel, waveform: Waveform, prior: Prior, settings: DetectorSettings
) -> Evidence:
    return run(blocks, channel, waveform, prior, parameters_of(settings, DAMPING, ITERATIONS))
