"""Phasors and Gaussian noise as pure functions of a counter, in plain arithmetic that compilers vectorise.

Nothing here uses fast maths, so a sample is the same whichever vector lane, chunk or machine computes it.
"""

import numpy as np
from numba import njit

from dsp.arrays import ComplexArray

f32, u64 = np.float32, np.uint64

exact_kernel = njit(cache=True, nogil=True, error_model="numpy")
_inlined = njit(error_model="numpy", forceinline=True)


@_inlined
def phasor(turns: np.float32) -> tuple[np.float32, np.float32]:
    """cos and sin of 2π·turns, within 1e-6: series for half the angle, which is then doubled."""
    half = f32(np.pi) * (turns - np.rint(turns))
    square = half * half
    sine = f32(1 / 362880) - square * f32(1 / 39916800)
    sine = half * (
        f32(1) + square * (f32(-1 / 6) + square * (f32(1 / 120) + square * (f32(-1 / 5040) + square * sine)))
    )
    cosine = f32(1 / 40320) + square * (f32(-1 / 3628800) + square * f32(1 / 479001600))
    cosine = f32(1) + square * (f32(-1 / 2) + square * (f32(1 / 24) + square * (f32(-1 / 720) + square * cosine)))
    return (cosine - sine) * (cosine + sine), f32(2) * sine * cosine


@_inlined
def _log(value: np.float32) -> np.float32:
    """ln of a positive number: split off a power of 2 to leave m near 1, then the series 2 artanh((m − 1) / (m + 1))."""
    bits = f32(value).view(np.int32)
    exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)  # the constant is √½
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    ratio = (mantissa - f32(1)) / (mantissa + f32(1))
    square = ratio * ratio
    series = f32(2) + square * (f32(2 / 3) + square * (f32(2 / 5) + square * f32(2 / 7)))
    return f32(exponent) * f32(0.6931471805599453) + ratio * series


@_inlined
def _gaussian(key: np.uint64, index: np.uint64) -> tuple[np.float32, np.float32]:
    """Real and imaginary part of variate `index` of unit power: Box and Muller on a SplitMix64 word.

    The radius takes 42 of its bits, so the tail is cut only beyond a probability of 1e-13.
    """
    word = key + index * u64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> u64(27))) * u64(0x94D049BB133111EB)
    word ^= word >> u64(31)
    coarse, fine = f32(np.int32(word >> u64(43))), f32(np.int32((word >> u64(22)) & u64(0x1FFFFF)))
    radius = np.sqrt(-_log(coarse * f32(2.0**-21) + (fine + f32(0.5)) * f32(2.0**-42)))
    cosine, sine = phasor(f32(np.int32(word & u64(0x3FFFFF))) * f32(2.0**-22))
    return radius * cosine, radius * sine


@exact_kernel
def _add_noise(parts: np.ndarray, key: np.uint64, first: np.uint64, rms: np.float32) -> None:
    for n in range(len(parts) // 2):
        real, imag = _gaussian(key, first + u64(n))
        parts[2 * n] += rms * real
        parts[2 * n + 1] += rms * imag


def add_noise(samples: ComplexArray, key: int, first: int, variance: float) -> None:
    """Add, in place, variates `first` onwards of the white complex Gaussian stream that the 64-bit `key` names."""
    _add_noise(samples.view(f32), u64(key), u64(first), f32(variance**0.5))
