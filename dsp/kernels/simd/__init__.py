"""Vectors of 16 lanes for Numba kernels.

Blocks are a few hundred samples long, too short for loops that the compiler vectorises by itself, with their alias
checks and scalar remainders. These types map straight to LLVM's vectors, which it fits to any processor.

A vector is real or complex, of float32 or float64, and takes + − × / with vectors and scalars. In memory, a real
signal is a 1-D array and a complex one is a (2, n) array of real and imaginary planes. `load` and `store` touch 16
elements whatever the array's length, so arrays are padded; NUMBA_BOUNDSCHECK=1 checks that they are.
"""

from dsp.kernels.simd.lanes import (
    absolute,
    conj,
    exponent_of,
    fma,
    imag,
    interleave,
    join,
    lane_numbers,
    largest,
    maximum,
    minimum,
    narrow,
    part,
    popcount,
    power,
    power_of_two,
    real,
    rint,
    splat,
    sqrt,
    times_j,
    total,
    where_above,
    widen,
)
from dsp.kernels.simd.memory import load, store
from dsp.kernels.simd.vector import LANES, PART, Vec

__all__ = [
    "LANES",
    "PART",
    "Vec",
    "absolute",
    "conj",
    "exponent_of",
    "fma",
    "imag",
    "interleave",
    "join",
    "lane_numbers",
    "largest",
    "load",
    "maximum",
    "minimum",
    "narrow",
    "part",
    "popcount",
    "power",
    "power_of_two",
    "real",
    "rint",
    "splat",
    "sqrt",
    "store",
    "times_j",
    "total",
    "where_above",
    "widen",
]
