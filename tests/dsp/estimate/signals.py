"""What the tests of the estimator's and the synchroniser's kernels share."""

import numpy as np

EPS = float(np.finfo(np.float32).eps)


def complex_noise(rng, *shape):
    """Of unit power, and exact in float32, so that a kernel and its reference get the same numbers."""
    return (rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)).astype(np.complex64).astype(complex)


def qpsk(rng, length):
    return np.exp(0.5j * np.pi * (rng.integers(0, 4, length) + 0.5)).astype(np.complex64).astype(complex)


def joined(signal, length):
    """Planes as plain values."""
    return signal[..., 0, :length].astype(float) + 1j * signal[..., 1, :length]


def tone_error(length):
    """A kernel's tone is rounded a few times at its start, and again, with its step, after every 16 samples."""
    return EPS * (4 + 2 * length / 16)
