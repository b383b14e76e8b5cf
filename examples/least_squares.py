"""A channel estimator of your own: each tap's correlation with what is known to have been sent, in a sliding window.

gocdm run loopback --plugin examples/least_squares.py --set receiver.estimator=least-squares --set run.pace=free
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

import dsp


@dsp.register_estimator("least-squares")
def least_squares(
    received: np.ndarray,
    known: dsp.Prior,
    starts: np.ndarray,
    waveform: dsp.Waveform,
    *,
    taps: int = 5,
    window: int = 48,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Finds the strongest `taps`, and fits each in turn to what the others leave, in a Gaussian `window` of samples."""

    def fit(signal: np.ndarray, delay: int) -> np.ndarray:
        echo = np.roll(known.mean, delay)
        return gaussian_filter1d(signal * echo.conj(), window) / (gaussian_filter1d(abs(echo) ** 2, window) + 1e-3)

    data = slice(starts[0], starts[-1])
    delays = np.arange(-waveform.cp, waveform.cp + 1)
    delays = delays[np.argsort([-np.mean(abs(fit(received, delay)[data]) ** 2) for delay in delays])[:taps]]
    gains, residual = np.zeros((taps, len(received)), complex), received
    for tap in list(range(taps)) * 3:
        echo = np.roll(known.mean, delays[tap])
        residual = residual + gains[tap] * echo
        gains[tap] = fit(residual, delays[tap])
        residual = residual - gains[tap] * echo
    unknown = np.mean(known.variance[data]) * np.mean(np.sum(abs(gains[:, data]) ** 2, axis=0))
    return delays, gains, max(np.mean(abs(residual[data]) ** 2) - unknown, 0.1 * unknown, 1e-3)
