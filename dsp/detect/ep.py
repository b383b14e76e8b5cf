"""Expectation propagation between the time domain, where the channel is sparse, and the symbol domain.

Each iteration equalises with a Gaussian prior, applies the constellation, and divides the equaliser's own evidence out
of the posterior to get the next prior, which has one variance for the block. One iteration is linear MMSE.
"""

from dsp.detect.alphabet import Alphabet, Beliefs, posterior_moments
from dsp.detect.basis import Basis
from dsp.detect.equaliser import Equaliser, begin, equalise
from dsp.detect.taps import Taps
from dsp.detect.tuning import MMSE, Tuning
from dsp.kernels.compile import routine
from dsp.kernels.functions import Signal, first, first_real
from dsp.kernels.simd import LANES, load, maximum, minimum, splat, store, total

_LOOSE, _TIGHT, _EXACT = 0.1, 0.005, 1e-6
"""Tolerances of the linear step. EP on BPSK or QPSK makes up for a rough one in later iterations."""
_SURE = 0.002
"""Stop once a block's posterior variances sum to this share of a squared step between points: few errors remain."""
_LEAST_VARIANCE = 1e-7


@routine
def expectation_propagation(
    alphabet: Alphabet,
    basis: Basis,
    channel: Taps,
    work: Equaliser,
    prior: Signal,
    received: Signal,
    noise: float,
    tuning: Tuning,
    out: Beliefs,
) -> int:
    """Fill in the evidence and the posterior of `out`, starting from its prior. Returns the iterations run."""
    length, variances, iteration = basis.length, splat(0.0), 0
    tolerance = (
        _EXACT if not tuning.shortcuts else _TIGHT if tuning.kind == MMSE or len(alphabet.points) > 4 else _LOOSE
    )
    sure = _SURE * 8 / len(alphabet.points) / length if tuning.shortcuts else -1.0
    begin(basis, channel, work)
    for t in range(0, length, LANES):
        store(prior, t, load(out.prior_mean, t))
        variances += first_real(load(out.prior_variance, t), length - t)
    variance = max(total(variances) / length, _LEAST_VARIANCE)
    while True:
        variance = equalise(basis, channel, work, received, prior, variance, noise, tolerance, out)
        doubt, weight = posterior_moments(alphabet, out)
        iteration += 1
        # The first iteration's few errors are ones that the second would mend.
        if iteration == tuning.iterations or doubt < sure * (0.01 if iteration == 1 else 1):
            return iteration
        # The constellation may leave more doubt than the equaliser did; no Gaussian prior accounts for that.
        doubt = min(doubt, 0.9 / max(weight, 1e-30))
        for t in range(0, length, LANES):
            own = minimum(load(out.weight, t), weight)
            pull = load(out.pull, t) * (own / maximum(load(out.weight, t), 1e-30))
            mean = (load(out.mean, t) - doubt * pull) / (1 - doubt * own)
            store(prior, t, first(load(prior, t) + tuning.damping * (mean - load(prior, t)), length - t))
        variance += tuning.damping * (doubt / (1 - doubt * weight) - variance)
        variance = max(variance, _LEAST_VARIANCE)
