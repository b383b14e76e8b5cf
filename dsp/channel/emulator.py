"""The whole way from the transmitter's samples to the receiver's, as one streaming operator."""

from collections import deque
from typing import NamedTuple, Protocol

import numpy as np

from dsp.arrays import ComplexArray
from dsp.channel.clock import SampleClock
from dsp.channel.front_end import FrontEnd, amplify
from dsp.channel.impairments import Impairments
from dsp.channel.interpolation import HALF_WIDTH
from dsp.channel.jakes import SINUSOIDS
from dsp.channel.limits import require_within
from dsp.channel.multipath import TILE, Multipath
from dsp.channel.wideband import Wideband
from dsp.paths import Paths

_IDEAL = Impairments()
_PIECE = 1 << 15
"""Longer input is worked through in pieces, which stay in the processor's cache."""


class Propagation(Protocol):
    """What lies between the amplifier and the receiver's clock. It counts its own output's samples, from 0."""

    @property
    def arrival(self) -> int:
        """The output time at which the next input sample begins."""

    @property
    def reach(self) -> int:
        """How much silence must follow for every echo to come out."""

    def push(self, samples: ComplexArray) -> ComplexArray: ...


class _Setting(NamedTuple):
    start: int
    noise_variance: float
    impairments: Impairments


class ChannelEmulator:
    """Amplifier, paths, sample clock, oscillator, noise, gain, mixer, ADC and gaps, in that order.

    The stream runs at `sample_rate_hz` · `oversample`. Its output is the same, bit for bit, however the input is cut
    into chunks. Up to 143 samples are held back until more input comes, but none is moved in time. Until the first
    `set` the output is the input. A NaN spoils only the samples that its echoes reach.

    Wideband paths and a measured channel hold back more, and may change the number of samples.
    """

    def __init__(self, seed: int, sample_rate_hz: float, oversample: int = 1) -> None:
        require_within("sample_rate_hz", sample_rate_hz, 1e-3)
        require_within("oversample", oversample, 1)
        self._oversample = oversample
        self._propagation: Propagation = Multipath()
        self._origin = 0  # where its output starts in the clock's input
        self._echoes: ComplexArray = np.empty(0, np.complex64)  # of the one before, yet to be added to that output
        self._clock = SampleClock()
        self._front_end = FrontEnd(seed, sample_rate_hz * oversample)
        # The output lags the input, so the receiver's end may still be under an earlier setting than the transmitter's.
        self._settings = deque([_Setting(0, 0.0, _IDEAL)])

    @property
    def reach(self) -> int:
        """How many samples of silence must follow for every echo to come out."""
        return max(self._propagation.reach, len(self._echoes))

    def set(
        self,
        channel: Paths | Propagation,
        noise_variance: float = 0.0,
        impairments: Impairments = _IDEAL,
        carrier: float | None = None,
    ) -> None:
        """Change the channel from the next input sample on, which is t = 0 for paths (P,).

        Paths are at the symbol rate, and `noise_variance` is what a matched filter leaves at that rate. With a
        `carrier`, in cycles a symbol, they are wideband. A `Replay` carries on if it is set again, and has its timing
        offset built in.
        """
        require_within("noise_variance", noise_variance, 0)
        if isinstance(channel, Paths):
            self._set_paths(channel, impairments.timing_offset_samples, carrier)
        else:
            self._change_to(channel)
        self._settings.append(_Setting(self._arrival, noise_variance * self._oversample, impairments))

    def push(self, samples: ComplexArray) -> ComplexArray:
        """Take samples of unit mean power, and return the output that is ready, as complex64."""
        samples = np.ascontiguousarray(samples, np.complex64)
        impairments = self._settings[-1].impairments
        ready = []
        for start in range(0, len(samples), _PIECE):
            piece = samples[start : start + _PIECE]
            if impairments.amplifier_backoff_db is not None:
                piece = amplify(piece, impairments.amplifier_backoff_db, impairments.amplifier_smoothness)
            self._write(self._propagation.push(piece))
            ready += self._receive(self._clock.written - HALF_WIDTH)
        return _joined(ready)

    def flush(self) -> ComplexArray:
        """The samples that were held back. The output ends when the input did: push silence to hear the last echoes."""
        end = self._arrival
        self._write(self._held_back(end + HALF_WIDTH))
        return _joined(self._receive(end))

    @property
    def _arrival(self) -> int:
        return self._origin + self._propagation.arrival

    def _set_paths(self, paths: Paths, timing_offset: float, carrier: float | None) -> None:
        paths = Paths(paths.gain, (paths.delay + timing_offset) * self._oversample, paths.doppler / self._oversample)
        if carrier is None:
            multipath = self._propagation if isinstance(self._propagation, Multipath) else Multipath()
            finished = multipath.set(paths)
            self._change_to(multipath)
            self._write(finished)
        else:
            wideband = self._propagation if isinstance(self._propagation, Wideband) else Wideband()
            wideband.set(paths, carrier / self._oversample)
            self._change_to(wideband)

    def _change_to(self, propagation: Propagation) -> None:
        """What the one before still has to give is added to the start of its output."""
        if propagation is self._propagation:
            return
        origin, reach = max(self._arrival, self._clock.written), self.reach
        rest = self._mixed(self._propagation.push(np.zeros(reach, np.complex64)))
        rest = np.concatenate([rest, self._mixed(self._held_back(origin + reach - len(rest))), self._echoes])
        due = origin - self._clock.written
        self._clock.write(rest[:due])
        self._propagation, self._origin, self._echoes = propagation, origin, rest[due:]

    def _held_back(self, end: int) -> ComplexArray:
        """The output that follows if the input falls silent, until the clock could have been given all up to `end`."""
        if isinstance(self._propagation, Multipath):
            return self._propagation.flush()
        pieces, missing = [], end - self._clock.written
        while missing > 0:
            pieces.append(self._propagation.push(np.zeros(TILE, np.complex64)))
            missing -= len(pieces[-1])
        return _joined(pieces)

    def _mixed(self, samples: ComplexArray) -> ComplexArray:
        if count := min(len(samples), len(self._echoes)):
            samples[:count] += self._echoes[:count]
            self._echoes = self._echoes[count:]
        return samples

    def _write(self, samples: ComplexArray) -> None:
        self._clock.write(self._mixed(samples))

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
    for count, carrier in ((1, None), (SINUSOIDS, None), (1, 1.0)):
        emulator.set(Paths(np.ones(count, complex), np.zeros(count), np.zeros(count)), 1.0, impairments, carrier)
        emulator.push(np.zeros(256, np.complex64))
