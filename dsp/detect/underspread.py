"""The filter's mean gain on an underspread channel, with no probes.

Where delay spread times Doppler spread is small, the eigenvalues of H^H H are spread as |H(t, f)|² is over the block's
times and frequencies (Szegő's theorem). A few FFTs give that.
"""

import math

from dsp.arrays import FloatArray
from dsp.detect.taps import Taps
from dsp.kernels.compile import routine
from dsp.kernels.fft import FORWARD, Plan, fft
from dsp.kernels.functions import Signal, clear, element, first_real, squared
from dsp.kernels.simd import LANES, load, power, splat, store, total

MOMENTS = 4
"""Times in a block at which its spectrum is taken."""
_MOST_CYCLES = 0.5
"""Of the rms Doppler shift in a block: so many `MOMENTS` follow no more."""
_MOST_SPREAD = 0.01
"""The rms delay spread times the rms Doppler shift. Up to here the mean gain is as good as one probe's."""
_POINTS = 16
"""Times in a block at which the taps' speed is measured."""


@routine
def is_underspread(channel: Taps) -> bool:
    length, step = channel.length, max(channel.length // _POINTS, 1)
    whole, first_moment, second_moment, change = 1e-30, 0.0, 0.0, 0.0
    for tap in range(channel.size[0]):
        delay, energy = channel.delay[tap] - length * (2 * channel.delay[tap] > length), 0.0
        for t in range(0, length - 1, step):
            gain = element(channel.gain[tap], t)
            energy, change = energy + squared(gain), change + squared(element(channel.gain[tap], t + 1) - gain)
        whole, first_moment, second_moment = (
            whole + energy,
            first_moment + energy * delay,
            second_moment + energy * delay**2,
        )
    doppler = math.sqrt(change / whole) / (2 * math.pi)
    delay_spread = math.sqrt(max(second_moment / whole - (first_moment / whole) ** 2, 0.0))
    return doppler * length < _MOST_CYCLES and doppler * delay_spread < _MOST_SPREAD


@routine
def take_spectra(channel: Taps, plan: Plan, impulse: Signal, response: Signal, out: FloatArray) -> None:
    """Put |H(t, f)|² in a row of `out` for each moment. `impulse` and `response` are working space."""
    for moment in range(MOMENTS):
        clear(impulse, channel.length)
        for tap in range(channel.size[0]):
            gain = element(channel.gain[tap], (2 * moment + 1) * channel.length // (2 * MOMENTS))
            impulse[0, channel.delay[tap]], impulse[1, channel.delay[tap]] = gain.real, gain.imag
        fft(plan, impulse, response, FORWARD)
        for t in range(0, channel.length, LANES):
            store(out[moment], t, power(load(response, t)))


@routine
def mean_gain_of_spectra(spectra: FloatArray, length: int, variance: float, noise: float) -> tuple[float, float]:
    """μ and 1 − v·μ."""
    gains, inverses = splat(0.0), splat(0.0)
    for moment in range(MOMENTS):
        for t in range(0, length, LANES):
            inverse = first_real(1 / (variance * load(spectra[moment], t) + noise), length - t)
            gains, inverses = gains + first_real(load(spectra[moment], t) * inverse, length - t), inverses + inverse
    return total(gains) / (MOMENTS * length), noise * total(inverses) / (MOMENTS * length)
