"""The fit of a fading tap: values[i] = Σ_k gains[k] · e^(j(centre + 2π·f_k)·times[i]) + noise of variances[i].

The f_k are a grid of `TONES`, `SPACING` apart about 0, and the gains are Gaussian with the variances `spectrum`.
"""

from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.estimate.tracker.fading import SPACING, TONES

FREQUENCIES = (np.arange(TONES) - (TONES - 1) / 2) * SPACING
_DAMPING = 0.9
"""The weight of MacKay's new spectrum against the old."""
_BLUR = 0.03
"""Each tone lends this share of its power to each neighbour, so that a line can move along the grid."""
_FAINTEST, _STRONGEST = 1e-7, 3.0
"""Each tone keeps the first as a share of the whole, so that it can come back, and the whole is at most the second."""


class FadingFit(NamedTuple):
    """The tones' `gains` and their new `spectrum`, (TONES,), and the `variance` of the prediction."""

    gains: ComplexArray
    spectrum: FloatArray
    variance: float


def fit(
    times: FloatArray, values: ComplexArray, variances: FloatArray, centre: float, spectrum: FloatArray, ahead: float
) -> FadingFit:
    """Wiener's estimate from measurements (n,), and its error at the time `ahead`. With the tones as the columns of A,

        W = S A^H (A S A^H + diag(variances))⁻¹,    gains = W · values,    their covariance = (I − W A) S.

    MacKay's update of the spectrum is |gains|² / diag(W A).
    """
    tones, later = (np.exp(1j * np.multiply.outer(t, centre + 2 * np.pi * FREQUENCIES)) for t in (times, ahead))
    weights = np.linalg.solve(tones * spectrum @ tones.conj().T + np.diag(variances), tones * spectrum).conj().T
    gains, determined = weights @ values, weights @ tones
    variance = later @ ((np.eye(TONES) - determined) * spectrum) @ later.conj()
    learnt = _DAMPING * abs(gains) ** 2 / np.diag(determined).real + (1 - _DAMPING) * spectrum
    blurred, whole = np.convolve(np.pad(learnt, 1, "edge"), [_BLUR, 1 - 2 * _BLUR, _BLUR], "valid"), learnt.sum()
    return FadingFit(gains, (blurred + _FAINTEST * whole) * min(1, _STRONGEST / whole), float(variance.real))
