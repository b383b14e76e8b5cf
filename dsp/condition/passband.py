"""Between complex samples about a carrier and the real ones of sound, at one rate:

    sound[n] = Re(x[n] · e^(j2π·carrier·n)).

Both directions have a gain of 1 and no delay, so |x| = 1 is a tone at full scale.
"""

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.fourier import fast_length, fft

_EDGE_HZ = 200.0
"""The filter that removes the mirror image opens over this far from 0 Hz and from half the rate."""
_REACH_S, _BETA = 0.0095, 5.65
"""Its half length and Kaiser's β: together they give 60 dB over that transition."""
_LONGEST_REACH = 1 << 12
"""In samples. At rates far above a sound card's the transition widens instead."""
_LOUDEST = 1e15
"""Keeps a damaged sample from overflowing the filter."""


class _Oscillator:
    """`carrier_hz` may be changed at any time, and the phase runs on."""

    def __init__(self, rate_hz: float, carrier_hz: float) -> None:
        self.carrier_hz, self._rate_hz, self._turns = carrier_hz, rate_hz, 0.0

    def _next(self, count: int) -> ComplexArray:
        turns = self._turns + self.carrier_hz / self._rate_hz * np.arange(count + 1)
        self._turns = turns[-1] % 1
        return np.exp(2j * np.pi * turns[:-1]).astype(np.complex64)


class Upconverter(_Oscillator):
    def push(self, samples: ComplexArray) -> FloatArray:
        return np.ascontiguousarray((samples * self._next(len(samples))).real, np.float32)


class Downconverter(_Oscillator):
    """Keeps all the positive frequencies, so that a signal can still be found away from the carrier.

    >>> tone = np.cos(2 * np.pi * 5e3 / 48e3 * np.arange(4800))
    >>> complex(Downconverter(48e3, 5e3).push(tone, last=True)[2400].round(2) + 0)
    (1+0j)
    """

    def __init__(self, rate_hz: float, carrier_hz: float) -> None:
        super().__init__(rate_hz, carrier_hz)
        self._reach = min(int(np.ceil(_REACH_S * rate_hz)), _LONGEST_REACH)
        time = np.arange(-self._reach, self._reach + 1)
        width = 0.5 - _EDGE_HZ * _REACH_S / self._reach
        self._taps = 2 * width * np.sinc(width * time) * np.kaiser(len(time), _BETA) * np.exp(0.5j * np.pi * time)
        self._held = np.zeros(self._reach, np.float32)

    def push(self, sound: FloatArray, *, last: bool = False) -> ComplexArray:
        """With `last`, all that remains comes out, and the next sample begins a new stream. NaN is taken for 0."""
        sound = np.nan_to_num(sound).clip(-_LOUDEST, _LOUDEST)
        held, span = (
            np.concatenate([self._held, sound, np.zeros(self._reach * last)], dtype=np.float32),
            2 * self._reach,
        )
        self._held = np.zeros(self._reach, np.float32) if last else held[-span:]
        if len(held) <= span:
            return np.empty(0, np.complex64)
        size = fast_length(len(held))
        analytic = np.fft.ifft(fft(held, size) * fft(self._taps.astype(np.complex64), size))[span : len(held)]
        return analytic * self._next(len(analytic)).conj()
