"""A scenario's channel, applied frame by frame: by air, by TX ahead of a radio, or to an export."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING

import numpy as np

from drivers.emulator import EmulatorRadio
from dsp.arrays import ComplexArray
from testbed.scenario import Scenario

if TYPE_CHECKING:
    from testbed.channel import player

_TAIL_SYMBOLS = 256


class ScenarioChannel:
    """A stream that starts at `first_frame`. The file that it replays, if any, is that of its first scenario, whatever
    later ones say. `warn` is told of whatever bears on the figures."""

    def __init__(self, scenario: Scenario, warn: Callable[[str], object], first_frame: int = 0) -> None:
        # A stream that starts again, as a resumed sweep's does, must not meet the same noise again.
        noise_seed = scenario.seed + (first_frame << 64)
        self._emulator = EmulatorRadio(noise_seed, scenario.waveform.sample_rate_hz, scenario.waveform.oversample)
        self.counters = self._emulator.counters
        self._player: player.Player | None = None
        with ExitStack() as files:
            if scenario.channel.replay:
                from testbed.channel.player import Player  # loads much of SciPy

                self._player = Player(scenario, files, warn)
            self.configure(scenario)
            self._files = files.pop_all()

    @property
    def reach(self) -> int:
        """How many samples of silence bring out the last echo of a wideband or measured channel, and else 0."""
        return self._emulator.reach if self._player or self._model.carrier else 0

    def configure(self, scenario: Scenario, has_payload: bool = False, *, rewinds: bool = False) -> None:
        """Takes effect at the next `start_frame`. If it `rewinds`, a measured channel starts again there."""
        self._scenario = scenario
        self._model = scenario.channel_model()
        self._frame_length = scenario.frame_layout().length
        self._noise_variance = scenario.noise_variance(has_payload)
        if self._player:
            self._player.configure(scenario, rewinds=rewinds)

    def start_frame(self, number: int) -> None:
        scenario, model = self._scenario, self._model
        channel = (
            self._player.replay(number) if self._player else model.paths(scenario.seed, number, self._frame_length)
        )
        self._emulator.set(channel, self._noise_variance, scenario.impairments, model.carrier)

    def push(self, samples: ComplexArray) -> ComplexArray:
        self._emulator.write(samples)
        return self._output()

    def pass_frame(self, number: int, samples: ComplexArray, *, is_last: bool) -> ComplexArray:
        """A whole frame at once, and after the last one the tail."""
        self.start_frame(number)
        heard = self.push(samples)
        return np.concatenate([heard, self.tail()]) if is_last else heard

    def tail(self) -> ComplexArray:
        """What follows the last frame: its echoes, and a little noise."""
        oversample = self._scenario.waveform.oversample
        echoes = self._model.delays.max() + self._scenario.impairments.timing_offset_samples
        silence = math.ceil(max(echoes, self.reach / oversample) + _TAIL_SYMBOLS) * oversample
        self._emulator.write(np.zeros(silence, np.complex64))
        self._emulator.drain()
        return self._output()

    def close(self) -> None:
        self._files.close()

    def _output(self) -> ComplexArray:
        chunk = self._emulator.read(0)
        return chunk.samples if chunk else np.empty(0, np.complex64)
