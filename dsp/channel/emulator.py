"""The whole way from the transmitter's samples to the receiver's, as one streaming operator."""

from collections import deque
from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray
from dsp.channel.clock import SampleClock
from dsp.channel.front_end import FrontEnd, amplify
from dsp.channel.impairments import Impairments
from dsp.channel.interpolation import HALF_WIDTH
from dsp.channel.jakes import SINUSOIDS
from dsp.channel.limits import require_within
from dsp.channel.multipath import Multipath
from dsp.paths import Paths

_IDEAL = Impairments()
_PIECE = 1 << 15
"""Longer input is worked through in pieces, which stay in the processor's cache."""


class _Setting(NamedTuple):
    start: int
    noise_variance: float
    impairments: Impairments


class ChannelEmulator:
    """Amplifier, paths, sample clock, oscillator, noise, gain, mixer, ADC and gaps, in that order.

    The stream runs at `sample_rate_hz` · `oversample`. Its output is the same, bit for bit, however the input is cut
    into chunks. Up to 143 samples are held back until more input comes, but none is moved in time. Until the first
    `set` the output is the input. A NaN spoils only the samples that its echoes reach.
    """

    def __init__(self, seed: int, sample_rate_hz: float, oversample: int = 1) -> None:
        require_within("sample_rate_hz", sample_rate_hz, 1e-3)
        require_within("oversample", oversample, 1)
        self._oversample = oversample
        self._multipath = Multipath()
        self._clock = SampleClock()
        self._front_end = FrontEnd(seed, sample_rate_hz * oversample)
        self._taken = 0
        # The output lags the input, so the receiver's end may still be under an earlier setting than the transmitter's.
        self._settings = deque([_Setting(0, 0.0, _IDEAL)])

    def set(self, paths: Paths, noise_variance: float = 0.0, impairments: Impairments = _IDEAL) -> None:
        """Change the channel from the next input sample on, which is t = 0 for `paths` (P,).

        `paths` are at the symbol rate, and `noise_variance` is what a matched filter leaves at that rate.
        """
        require_within("noise_variance", noise_variance, 0)
        delay = (paths.delay + impairments.timing_offset_samples) * self._oversample
        self._clock.write(self._multipath.set(Paths(paths.gain, delay, paths.doppler / self._oversample)))
        self._settings.append(_Setting(self._taken, noise_variance * self._oversample, impairments))

    def push(self, samples: ComplexArray) -> ComplexArray:
        """Take samples of unit mean power, and return the output that is ready, as complex64."""
        samples = np.ascontiguousarray(samples, np.complex64)
        impairments = self._settings[-1].impairments
        ready = []
        for start in range(0, len(samples), _PIECE):
            piece = samples[start : start + _PIECE]
            if impairments.amplifier_backoff_db is not None:
                piece = amplify(piece, impairments.amplifier_backoff_db, impairments.amplifier_smoothness)
            self._taken += len(piece)
            self._clock.write(self._multipath.push(piece))
            ready += self._receive(self._clock.written - HALF_WIDTH)
        return _joined(ready)

    def flush(self) -> ComplexArray:
        """The samples that were held back. The output ends when the input did: push silence to hear the last echoes."""
        self._clock.write(self._multipath.flush())
        return _joined(self._receive(self._taken))

    def _receive(self, end: int) -> list[ComplexArray]:
        """The receiver's samples up to input time `end`: a run for each setting."""
        runs = []
        while True:
            _, noise_variance, impairments = self._settings[0]
            superseded = len(self._settings) > 1 and self._settings[1].start <= end
            heard = self._clock.read(self._settings[1].start if superseded else end, impairments.clock_offset_ppm)
            if len(heard):
                runs.append(self._front_end.process(heard, noise_variance, impairments))
            if not superseded:
                return runs
            self._settings.popleft()


def _joined(runs: list[ComplexArray]) -> ComplexArray:
    return runs[0] if len(runs) == 1 else np.concatenate([np.empty(0, np.complex64), *runs])


def warm_up() -> None:
    """Compile the emulator's kernels, or load them from the cache, so that the first frame does not wait for them."""
    emulator = ChannelEmulator(0, 1e6)
    impairments = Impairments(amplifier_backoff_db=6, clock_offset_ppm=1, phase_noise_deg=1, level_db=1)
    for count in (1, SINUSOIDS):
        emulator.set(Paths(np.ones(count, complex), np.zeros(count), np.zeros(count)), 1.0, impairments)
        emulator.push(np.zeros(256, np.complex64))
