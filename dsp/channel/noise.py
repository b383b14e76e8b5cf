"""White Gaussian noise as a pure function of a key and a sample's index."""

import numpy as np

from dsp.arrays import ComplexArray
from dsp.kernels.compile import kernel
from dsp.kernels.functions import log, phasor
from dsp.kernels.simd import LANES, load, sqrt, store

f32, u64 = np.float32, np.uint64

_RUN = 256


@kernel
def _add_noise(
    samples: np.ndarray, key: np.uint64, first: np.uint64, variance: float, scratch: np.ndarray, variates: np.ndarray
) -> None:
    """Box and Muller on SplitMix64 words. The radius takes 42 bits, so the tail is cut only beyond 1e-13."""
    chance, turns = scratch[:_RUN], scratch[_RUN:]
    for start in range(0, len(samples), _RUN):
        for n in range(_RUN):
            word = key + (first + u64(start + n)) * u64(0x9E3779B97F4A7C15)
            word = (word ^ (word >> u64(30))) * u64(0xBF58476D1CE4E5B9)
            word = (word ^ (word >> u64(27))) * u64(0x94D049BB133111EB)
            word ^= word >> u64(31)
            coarse, fine = f32(np.int32(word >> u64(43))), f32(np.int32((word >> u64(22)) & u64(0x1FFFFF)))
            chance[n] = coarse * f32(2.0**-21) + (fine + f32(0.5)) * f32(2.0**-42)
            turns[n] = f32(np.int32(word & u64(0x3FFFFF))) * f32(2.0**-22)
        for n in range(0, _RUN, LANES):
            store(variates, n, sqrt(log(load(chance, n)) * -variance) * phasor(load(turns, n)))
        run = samples[start : start + _RUN]
        for n in range(len(run)):
            run[n] += variates[n]


def add_noise(samples: ComplexArray, key: int, first: int, variance: float) -> None:
    """Add to complex64 `samples`, in place, variates `first` onwards of the stream that the 64-bit `key` names."""
    _add_noise(samples, u64(key), u64(first), float(variance), np.empty(2 * _RUN, f32), np.empty(_RUN, np.complex64))
