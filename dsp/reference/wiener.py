"""The smoothing of one envelope g (n,), measured as sums = precision · g + noise of the variance `precision`.

    g[i] = (a + w[i]) · e^(j2π·f·i):

a line, and a stationary remainder w whose spectrum S, (fft_size(n),), is learnt. Frequencies are in cycles a knot.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import circulant

from dsp.arrays import ComplexArray, FloatArray
from dsp.estimate.wiener import DEVIATIONS, LINE_FREEDOM, LINE_MARGIN, NEWTON_STEPS, SCALES, fft_size, taper

_LONGEST_STEP = 0.4
"""Of a line's frequency, in units of 1/n: it stays on the peak that it started from."""
_LEAST_ASSUMED = 0.1
"""An assumed spectrum has at least this share of one measurement's noise."""


class Smoothed(NamedTuple):
    """The `envelope` g (n,), the variance of its `error`, and the `spectrum` S that it was filtered with."""

    envelope: ComplexArray
    error: float
    spectrum: FloatArray


def tone(frequency: float, count: int) -> ComplexArray:
    """e^(j2π·frequency·i), (count,)."""
    return np.exp(2j * np.pi * frequency * np.arange(count))


def refine_line(sums: ComplexArray, weights: FloatArray, frequency: float) -> tuple[complex, float]:
    """The a and f that minimise Σ weights · |sums/weights − a·e^(j2π·f·i)|², by Gauss-Newton steps from `frequency`."""
    count, whole = len(sums), weights.sum()
    place = np.arange(count) - weights @ np.arange(count) / whole
    for _ in range(NEWTON_STEPS):
        turned = sums * tone(-frequency, count)
        step = (turned @ place / (turned.sum() or 1)).imag / max(weights @ place**2 / whole, 1) / (2 * np.pi)
        frequency += np.clip(step, -_LONGEST_STEP / count, _LONGEST_STEP / count)
    return complex(sums @ tone(-frequency, count) / whole), frequency


def strongest_line(
    sums: ComplexArray, weights: FloatArray, middle: float = 0.0, reach: float = 1.0
) -> tuple[complex, float]:
    """`refine_line` from the highest peak of the padded DFT of `sums` (n,) that is within `reach` of `middle`."""
    size = fft_size(len(sums))
    is_near = abs((np.arange(size) / size - middle + 0.5) % 1 - 0.5) <= reach
    peak = int((abs(np.fft.fft(sums, size)) * is_near).argmax()) / size
    return refine_line(sums, weights, peak - (peak > 0.5))


def learn_spectrum(evened: ComplexArray, variances: FloatArray, typical: float) -> tuple[FloatArray, float]:
    """S, and the noise's level in it, from `evened` = typical · w + noise of these `variances`, both (n,).

    The tapered periodogram, over its noise, is averaged at each of `SCALES` in turn. Where a mean of c independent
    cells passes Wilson and Hilferty's (1 − 1/9c + DEVIATIONS / 3√c)³, its excess over 1 is signal.
    """
    window, size = taper(len(evened)), fft_size(len(evened))
    noises = window**2 * variances
    average = abs(np.fft.fft(window * evened, size)) ** 2 / noises.sum()
    cells_a_bin, excess, stride = noises.sum() ** 2 / np.sum(noises**2) / size, np.zeros(size), 1
    for width in SCALES:
        average = np.mean([np.roll(average, (step - width // 2) * stride) for step in range(width)], axis=0)
        stride *= width
        cells = 0.5 + max(0.5, stride * cells_a_bin)
        limit = (1 - 1 / (9 * cells) + DEVIATIONS / (3 * np.sqrt(cells))) ** 3
        excess = np.maximum(excess, np.where(average > limit, average - 1, 0))
        average = np.minimum(average, limit)
    noise = float(noises.sum() / np.sum(window**2) / typical**2)
    return excess * noise, noise


def wiener_estimate(sums: ComplexArray, precision: FloatArray, spectrum: FloatArray) -> ComplexArray:
    """w = C (I + diag(precision)·C)⁻¹ sums, (n,), where C is the (n, n) corner of the spectrum's circulant."""
    count = len(sums)
    covariance = circulant(np.fft.ifft(spectrum))[:count, :count]
    return covariance @ np.linalg.solve(np.eye(count) + precision[:, None] * covariance, sums)


def smooth_envelope(
    sums: ComplexArray,
    precision: FloatArray,
    evenness: FloatArray,
    before: ComplexArray,
    band: float,
    gap: int,
    expected: float | None = None,
) -> Smoothed:
    """The error's variance is mean(S / (1 + S·typical)) plus the line's. All arrays are (n,).

    The line and S are found with the precisions scaled by `evenness`, whose mean is then `typical`. The earlier
    estimate `before`, if not zero, makes up what each knot lacks of that. With a `band` there is no line, and S is flat
    to ±band. Otherwise S ends at ±½ / (gap + 1), past which measurements with such a `gap` alias, and so
    does the search for a line that is `expected` somewhere.
    """
    count, weights = len(sums), evenness * precision
    typical, line_variance = float(weights.mean()), float(weights @ evenness / weights.sum() ** 2)
    near = () if expected is None else (expected, 0.5 / (gap + 1) + 1 / fft_size(count))
    line, frequency = strongest_line(evenness * sums, weights, *near)
    if band or abs(line) ** 2 < (np.log(count) + LINE_MARGIN) * line_variance:
        line, frequency = 0j, 0.0
    carrier, away = tone(frequency, count), abs(np.fft.fftfreq(fft_size(count)))
    remainder = sums / carrier - precision * line
    evened = evenness * remainder + (typical - weights) * (before / carrier - line) * before.any()
    spectrum: FloatArray
    if band:
        power = max(np.mean(abs(evened) ** 2) / typical - 1, _LEAST_ASSUMED) / typical
        spectrum, noise = (away <= band) * power / (2 * band), 0.0
    else:
        spectrum, noise = learn_spectrum(evened, weights * evenness, typical)
        spectrum[away > 0.5 / (gap + 1)] = 0
    if not spectrum.any():
        if not line:
            return Smoothed(np.zeros(count, complex), 0.0, spectrum)
        line, frequency = refine_line(sums, precision, frequency)
        return Smoothed(line * tone(frequency, count), LINE_FREEDOM / float(precision.sum()), spectrum)
    error = float(np.mean(spectrum / (1 + spectrum * typical)))
    if line:  # the line is itself unsure, so the remainder may mend it
        error += LINE_FREEDOM * line_variance
        spectrum[[-1, 0, 1]] += noise
    return Smoothed((line + wiener_estimate(remainder, precision, spectrum)) * carrier, error, spectrum)
