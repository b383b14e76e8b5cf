"""White Gaussian noise as a pure function of a key and a sample's index."""

import numpy as np

from dsp.arrays import ComplexArray
from dsp.kernels.compile import kernel
from dsp.kernels.functions import log, phasor
from dsp.kernels.simd import LANES, load, sqrt, store

f32, u64 = np.float32, np.uint64

_RUN = 256
"""Samples made at a time, so that the scratch arrays stay in the first-level cache."""

# SplitMix64, of Steele, Lea and Flood: a counter that steps by 2^64 over the golden ratio, then a mixing function.
_GOLDEN_STEP = 0x9E3779B97F4A7C15
_FIRST_MULTIPLIER, _SECOND_MULTIPLIER = 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
_FIRST_SHIFT, _SECOND_SHIFT, _LAST_SHIFT = 30, 27, 31

# A word is two halves of the radius's uniform variate, then the phase. Each part is exact in single precision.
_HALF_BITS, _PHASE_BITS = 21, 22
_HALF_MASK, _PHASE_MASK = (1 << _HALF_BITS) - 1, (1 << _PHASE_BITS) - 1
_HALF_STEP, _PHASE_STEP = 2.0**-_HALF_BITS, 2.0**-_PHASE_BITS


@kernel
def _add_noise(
    samples: np.ndarray, key: np.uint64, first: np.uint64, variance: float, scratch: np.ndarray, variates: np.ndarray
) -> None:
    """Box and Muller on SplitMix64 words. The radius takes 42 bits, so the tail is cut only beyond 1e-13."""
    uniform, turns = scratch[:_RUN], scratch[_RUN:]
    for start in range(0, len(samples), _RUN):
        for n in range(_RUN):
            word = key + (first + u64(start + n)) * u64(_GOLDEN_STEP)
            word = (word ^ (word >> u64(_FIRST_SHIFT))) * u64(_FIRST_MULTIPLIER)
            word = (word ^ (word >> u64(_SECOND_SHIFT))) * u64(_SECOND_MULTIPLIER)
            word ^= word >> u64(_LAST_SHIFT)
            coarse = f32(np.int32(word >> u64(_PHASE_BITS + _HALF_BITS)))
            fine = f32(np.int32((word >> u64(_PHASE_BITS)) & u64(_HALF_MASK)))
            uniform[n] = coarse * f32(_HALF_STEP) + (fine + f32(0.5)) * f32(_HALF_STEP * _HALF_STEP)
            turns[n] = f32(np.int32(word & u64(_PHASE_MASK))) * f32(_PHASE_STEP)
        for n in range(0, _RUN, LANES):
            store(variates, n, sqrt(log(load(uniform, n)) * -variance) * phasor(load(turns, n)))
        run = samples[start : start + _RUN]
        for n in range(len(run)):
            run[n] += variates[n]


def add_noise(samples: ComplexArray, key: int, first: int, variance: float) -> None:
    """Add to complex64 `samples`, in place, variates `first` onwards of the stream that the 64-bit `key` names."""
    _add_noise(samples, u64(key), u64(first), float(variance), np.empty(2 * _RUN, f32), np.empty(_RUN, np.complex64))
