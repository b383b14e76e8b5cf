"""The delays at which a residual is correlated with what was sent."""

import numpy as np
from scipy.linalg import circulant

from dsp.arrays import ComplexArray, IntArray
from dsp.estimate.search import DEVIATIONS, SHORTEST

_SKEW = 2
"""Added to the threshold, because a sum of few exponential values has a longer tail than a Gaussian."""


def suspect_delays(residual: ComplexArray, sent: ComplexArray, start: int, end: int, delays: range) -> IntArray:
    """Those of `delays` that the two signals (N,) show from `start` to `end`.

    Each whole stretch of L samples gives the cyclic correlation c[d] = Σ_t residual[t] · sent*[(t − d) mod L], with
    `sent` taken at the earliest delay. |c|² / mean |c|² has the mean 1 and the variance 1 in noise, so its sum over n
    stretches is suspect above n + DEVIATIONS·√n + 2. Silent stretches do not count.
    """
    length = max(SHORTEST, 2 ** int(np.ceil(np.log2(4 * len(delays)))))
    profile, count = np.zeros(length), 0
    for at in range(start, end - length + 1, length):
        power = abs(residual[at:][:length] @ circulant(sent[at - delays.start :][:length]).conj()) ** 2
        if power.any():
            profile, count = profile + power / power.mean(), count + 1
    return np.array(delays)[profile[: len(delays)] > count + DEVIATIONS * np.sqrt(count) + _SKEW]
