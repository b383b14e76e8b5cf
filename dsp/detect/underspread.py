"""A short cut to the eigenvalues of H·H^H, for a channel that changes little within its own delay spread.

They are then distributed as |H(t, f)|², the power of its response over time and frequency (Szegő's theorem). One
frequency at each of the block's samples gives that distribution, for about the cost of one product with H.
"""

import numpy as np

from dsp.arrays import FloatArray
from dsp.detect.taps import Taps
from dsp.kernels.compile import routine
from dsp.kernels.functions import Signal, clear, tone
from dsp.kernels.simd import LANES, fma, load, power, splat, store, total

_GOLDEN = (5**0.5 - 1) / 2
"""Cycles a sample between one sample's frequency and the next one's. No other step covers the plane as evenly."""
_STRIDE = 4 * LANES
"""The spreads are only compared with a limit, so a quarter of the samples will do."""


@routine
def _signed_delay(channel: Taps, tap: int) -> int:
    delay = channel.delay[np.uintp(tap)]
    return delay - channel.length if 2 * delay > channel.length else delay


@routine
def is_underspread(channel: Taps, noise: float) -> bool:
    """Whether 2π times the channel's power and its rms delay and Doppler is under the `noise`. That product is about
    how far the eigenvalues are off. The SINR found from them is then good to about 0.25 dB, and from one of
    `krylov`'s probes to about 0.35."""
    whole, moment, square, slopes, count = 1e-30, 0.0, 0.0, splat(0.0), 0
    for tap in range(channel.size[0]):
        gains, powers, count = channel.gain[tap], splat(0.0), 0
        for t in range(0, channel.length - LANES, _STRIDE):
            powers, count = powers + power(load(gains, t)), count + LANES
            slopes += power(load(gains, t + 1) - load(gains, t))
        own, delay = total(powers), _signed_delay(channel, tap)
        whole, moment, square = whole + own, moment + own * delay, square + own * delay * delay
    return (square - moment * moment / whole) * total(slopes) < (noise * count) ** 2


@routine
def sample_response(channel: Taps, scratch: Signal, out: FloatArray) -> None:
    """out[t] = |H(t, f)|², each at its own frequency."""
    clear(scratch, channel.length)
    for tap in range(channel.size[0]):
        carrier, step = tone(0.0, _GOLDEN * _signed_delay(channel, tap))
        for t in range(0, channel.length, LANES):
            store(scratch, t, fma(load(channel.gain[tap], t), carrier, load(scratch, t)))
            carrier *= step
    for t in range(0, channel.length, LANES):
        store(out, t, power(load(scratch, t)))
