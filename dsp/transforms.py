"""The generalized discrete Fresnel transform (GDFnT), Θ = Φ_n ⊗ I_m, by FFT."""

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import ComplexArray


def _chirps(n: int) -> tuple[ComplexArray, ComplexArray]:
    """θ1 and θ2 in Φ = diag(θ2) F diag(θ1), as columns. The paper gives them for even n only."""
    index = np.arange(n)[:, None]
    odd = n % 2
    first = np.exp(1j * np.pi * ((index + odd / 2) ** 2 / n - 0.25))
    second = np.exp(1j * np.pi * (index * (index - odd)) / n)
    return first, second


def _as_grid(a: ArrayLike, m: int, n: int) -> ComplexArray:
    if m < 1 or n < 1:
        raise ValueError(f"m and n must be at least 1, not m={m}, n={n}")
    values = np.asarray(a)
    if values.ndim == 0 or values.shape[-1] != m * n:
        raise ValueError(f"the last axis must have length m*n = {m * n}, but the shape is {values.shape}")
    precision: type = np.complex64 if values.dtype in (np.float32, np.complex64) else np.complex128
    return values.astype(precision, copy=False).reshape(*values.shape[:-1], n, m)


def gdfnt(a: ArrayLike, m: int, n: int) -> ComplexArray:
    """Θ a along the last axis, which has length m·n. Single precision stays single.

    Φ[r, c] = e^(−jπ/4) e^(jπ(c − r)²/n) / √n for even n, with c − r + ½ in place of c − r for odd n.

    >>> x = np.arange(6.0)
    >>> bool(np.allclose(igdfnt(gdfnt(x, 2, 3), 2, 3), x))
    True
    """
    grid = _as_grid(a, m, n)
    first, second = (chirp.astype(grid.dtype) for chirp in _chirps(n))
    return (second * np.fft.fft(first * grid, axis=-2, norm="ortho")).reshape(*grid.shape[:-2], m * n)


def igdfnt(a: ArrayLike, m: int, n: int) -> ComplexArray:
    """Θ^H a along the last axis: the inverse of `gdfnt`."""
    grid = _as_grid(a, m, n)
    first, second = (chirp.conj().astype(grid.dtype) for chirp in _chirps(n))
    return (first * np.fft.ifft(second * grid, axis=-2, norm="ortho")).reshape(*grid.shape[:-2], m * n)
