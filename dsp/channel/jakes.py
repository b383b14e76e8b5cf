"""Rayleigh fading with the classical Doppler spectrum, as a sum of sinusoids.

    h(t) = Σ_n g_n · exp(j2π·f·cos(θ_n)·t),    θ_n = 2π(n + u) / N,    n = 0 … N − 1

where f is the greatest shift. The angles are evenly spaced, so the autocorrelation is the trapezium rule for J0(2πfτ),
which is all but exact while 2πfτ is under N. The turn u picks which shifts a tap has.
"""

import numpy as np

from dsp.arrays import ComplexArray, FloatArray

SINUSOIDS = 31
"""N, for each tap. A sum of equal sinusoids has 1/2N fewer deep fades than a Rayleigh process: here 1.6%. It is prime,
so that no few of the shifts sum to others, which would make a long run's statistics depend on its starting phases."""

_TURNS = 0.04, 0.21
"""The range of u in a run. At 0 the shifts coincide in pairs, and at 1/4 they come in opposite pairs."""


def running(rng: "np.random.Generator", powers: FloatArray) -> tuple[ComplexArray, FloatArray]:
    """Gains, and shifts as shares of the greatest, (taps, N), for fading that is watched over a long time.

    The amplitudes are equal, so that every seed has the right power and spectrum. Each tap has a turn from its own part
    of the range, so no two share a shift, and time alone makes them independent.
    """
    taps = np.arange(len(powers))
    turn = np.interp((taps + rng.uniform(0.25, 0.75, len(taps))) / len(taps), (0, 1), _TURNS)
    phase = rng.uniform(0, 2 * np.pi, (len(taps), SINUSOIDS))
    # Mirroring every other tap's spectrum moves its shifts away from its neighbours'.
    return np.sqrt(powers[:, None] / SINUSOIDS) * np.exp(1j * phase), _shifts(turn) * (-1) ** taps[:, None]


def snapshots(rng: "np.random.Generator", powers: FloatArray, count: int) -> tuple[ComplexArray, FloatArray]:
    """The same, (count, taps, N), for independent short looks. The gains are Gaussian, so each is exactly Rayleigh."""
    shape = count, len(powers)
    gain = rng.standard_normal((*shape, SINUSOIDS, 2)).view(complex)[..., 0] * np.sqrt(powers[:, None] / 2 / SINUSOIDS)
    return gain, _shifts(rng.uniform(0, 1, shape))


def _shifts(turn: FloatArray) -> FloatArray:
    return np.cos(2 * np.pi * (np.arange(SINUSOIDS) + turn[..., None]) / SINUSOIDS)
