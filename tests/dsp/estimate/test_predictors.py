"""The forward tracker's predictors: the Kalman bank, and the fit of a fading tap."""

import numpy as np
import pytest

from dsp.estimate.envelope import NODES, Envelope
from dsp.estimate.tracker import fading, kalman
from dsp.kernels.compile import kernel
from dsp.reference import fading as reference_fading
from dsp.reference import kalman as reference
from tests.dsp.estimate.signals import EPS, complex_noise, joined


@kernel
def _follow(state, may_curve, seen, dt, duration):
    """Start if `may_curve` is 0 or 1. Take in a measurement, and predict the next."""
    if may_curve >= 0:
        kalman.start(state, 0.35, 0.1, 0.8, may_curve == 1)
    kalman.update(state, state, seen, duration, 0.9)
    kalman.advance(state, state, dt)
    return kalman.envelope(state, duration)


@kernel
def _fit(taps, cluster, instant, ahead):
    return fading.fit(taps, cluster, instant, ahead)


@pytest.mark.parametrize("tones", [{0.3: 1}, {0.3: 0.8, 0.1: 0.5j}, {0.9: 0.7, -0.5: 0.6}], ids=str)
@pytest.mark.parametrize("may_curve", [False, True])
@pytest.mark.parametrize(("dt", "duration", "variance"), [(1.0, 0.86, 1e-2), (1.3, 1.1, 1e-4)])
def test_the_bank_predicts_as_matrix_kalman_filters_do(tones, may_curve, dt, duration, variance):
    rng, state, blocks = np.random.default_rng(0), np.zeros(kalman.STATE_SIZE), 20
    bank = reference.start(kalman._BANK.T, 0.35, 0.1, 0.8, may_curve)
    offsets = np.array(NODES) * duration / 2
    for block in range(blocks):
        gain = sum(size * np.exp(1j * (rate * (block * dt + offsets) - 0.25 * offsets)) for rate, size in tones.items())
        legendre = np.polynomial.legendre.legfit(NODES, gain, 2)
        seen = Envelope(
            0.25, tuple(legendre + complex_noise(rng, 3) * np.sqrt(variance * np.array([1, 3, 5]))), variance
        )
        found = _follow(state, int(may_curve) if block == 0 else -1, seen, dt, duration)
        bank = [reference.advance(f, dt) for f in reference.update(bank, seen, duration, 0.9)]
        exact = reference.envelope(bank, duration)
        # The state is float64, but each turn is float32, and a score sees that error over the noise's amplitude.
        tolerance = blocks * EPS / variance**0.5
        np.testing.assert_allclose([found.doppler, *found.shape], [exact.doppler, *exact.shape], rtol=0, atol=tolerance)
        assert found.variance == pytest.approx(exact.variance, rel=tolerance)


@pytest.mark.parametrize("count", [3, 15, 18, 30])
@pytest.mark.parametrize("variance", [1e-1, 1e-4])
@pytest.mark.parametrize("width", [0.15, 0.6])
def test_the_fading_fit_is_a_dense_wiener_solve(count, variance, width):
    rng, taps, centre = np.random.default_rng(0), fading.fading(2), 0.4
    times = (np.arange(count // 3)[:, None] + 0.43 * np.array(NODES)).ravel()
    spectrum = np.exp(-((reference_fading.FREQUENCIES / width) ** 4)) + 1e-5
    taps.spectrum[1] = spectrum / spectrum.sum()
    tones = np.exp(1j * np.outer(times, centre + 2 * np.pi * reference_fading.FREQUENCIES))
    variances = variance * rng.uniform(1, 2, count)
    values = tones @ (complex_noise(rng, fading.TONES) * taps.spectrum[1] ** 0.5)
    values += complex_noise(rng, count) * variances**0.5
    taps.times[1, :count], taps.values[1, :count], taps.variances[1, :count] = times, values, variances
    taps.recorded[1], taps.centre[1] = count, centre
    for _ in range(3):
        exact = reference_fading.fit(times - times[-1], values, variances, centre, taps.spectrum[1].astype(float), 1.2)
        # Gram-Schmidt loses the rows' condition number, and a tone's phase is rounded in proportion to its size.
        tolerance = EPS * np.sqrt(count * taps.spectrum[1].sum() / variance) * 2 * np.pi * (1 + np.ptp(times))
        assert _fit(taps, 1, times[-1], 1.2) == pytest.approx(exact.variance, rel=tolerance)
        assert np.linalg.norm(joined(taps.gains[1], fading.TONES) - exact.gains) < tolerance * np.linalg.norm(
            exact.gains
        )
        assert abs(taps.spectrum[1] - exact.spectrum).sum() < 2 * tolerance * exact.spectrum.sum()
