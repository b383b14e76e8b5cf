"""The scenario's channel, applied frame by frame: by air, or by TX ahead of a real radio."""

import math

import numpy as np

from drivers.emulator import EmulatorRadio
from dsp.arrays import ComplexArray
from dsp.channel.emulator import warm_up
from testbed.link.wire import orders
from testbed.link.workers.control_channel import ControlChannel
from testbed.link.workers.kernels import load_kernels
from testbed.scenario import Scenario

_TAIL_SYMBOLS = 256


class Injector:
    def __init__(self, control: ControlChannel, setup: orders.Setup) -> None:
        load_kernels(control, warm_up)
        scenario = setup.scenario
        # A stream that starts again, as a resumed sweep's does, must not meet the same noise again.
        noise_seed = scenario.seed + (setup.first_frame << 64)
        self._emulator = EmulatorRadio(noise_seed, scenario.waveform.sample_rate_hz, scenario.waveform.oversample)
        self.counters = self._emulator.counters
        self.configure(scenario)

    def configure(self, scenario: Scenario, has_payload: bool = False) -> None:
        """Takes effect at the next `start_frame`."""
        self._scenario = scenario
        self._model = scenario.channel_model()
        self._frame_length = scenario.frame_layout().length
        self._noise_variance = scenario.noise_variance(has_payload)

    def start_frame(self, number: int) -> None:
        paths = self._model.paths(self._scenario.seed, number, self._frame_length)
        self._emulator.set(paths, self._noise_variance, self._scenario.impairments)

    def push(self, samples: ComplexArray) -> ComplexArray:
        self._emulator.write(samples)
        return self._output()

    def tail(self) -> ComplexArray:
        """What follows the last frame: its echoes, and a little noise."""
        symbols = self._model.delays.max() + self._scenario.impairments.timing_offset_samples + _TAIL_SYMBOLS
        self._emulator.write(np.zeros(math.ceil(symbols) * self._scenario.waveform.oversample, np.complex64))
        self._emulator.drain()
        return self._output()

    def _output(self) -> ComplexArray:
        chunk = self._emulator.read(0)
        return chunk.samples if chunk else np.empty(0, np.complex64)
