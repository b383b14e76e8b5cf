"""The gains of a pilot's paths, given their `delays` (P,) in samples and `dopplers` (P,) in cycles a sample:

    received[t] = Σ_p Σ_k shapes[p, k] · P_k(u) · e^(j2π·doppler_p·τ) · template[t − delay_p] + noise,

for t from `begin` to `end`. τ is the time from the middle of that span, u = 2τ / (end − begin), and P_0 to P_2 are
Legendre's polynomials.
"""

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray


def echoes(template: ComplexArray, begin: int, end: int, delays: IntArray, dopplers: FloatArray) -> ComplexArray:
    """What multiplies each of the shapes, (end − begin, P, 3), for a `template` (N,)."""
    time = np.arange(begin, end)
    centred = time - time.mean()
    paths = template[time[:, None] - delays] * np.exp(2j * np.pi * np.outer(centred, dopplers))
    return paths[:, :, None] * np.polynomial.legendre.legvander(2 * centred / len(time), 2)[:, None]


def fit_shapes(received: ComplexArray, columns: ComplexArray, free: np.ndarray) -> tuple[ComplexArray, float]:
    """The shapes (P, 3), zero where not `free` (P, 3), that minimise the mean of |received − columns · shapes|², and
    that mean. `received` is the span alone, (T,), and `columns` are its `echoes`."""
    shapes = np.zeros(free.shape, complex)
    shapes[free] = np.linalg.lstsq(columns[:, free], received)[0]
    return shapes, float(np.mean(abs(received - columns[:, free] @ shapes[free]) ** 2))
