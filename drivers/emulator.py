"""The channel emulator as a Radio: what is written to it comes back through the channel."""

import queue

import numpy as np

from drivers.radio import ADC_RAIL, Chunk, Radio, count_clipped
from dsp.arrays import ComplexArray
from dsp.channel.emulator import ChannelEmulator, Propagation
from dsp.channel.impairments import Impairments
from dsp.paths import Paths


class EmulatorRadio(Radio):
    """It has no clock and never blocks a writer: whoever drives it sets the pace, and reads after each write."""

    def __init__(self, seed: int, sample_rate_hz: float, oversample: int = 1) -> None:
        super().__init__()
        self._channel = ChannelEmulator(seed, sample_rate_hz, oversample)
        self._heard: queue.SimpleQueue[ComplexArray] = queue.SimpleQueue()
        self._has_adc = False
        self._closed = False

    @property
    def reach(self) -> int:
        """How many samples of silence must be written for every echo to come out."""
        return self._channel.reach

    def set(
        self,
        channel: Paths | Propagation,
        noise_variance: float,
        impairments: Impairments,
        carrier: float | None = None,
    ) -> None:
        """Change the channel from the next sample written, as `ChannelEmulator.set` does."""
        self._channel.set(channel, noise_variance, impairments, carrier)
        self._has_adc = impairments.adc_bits is not None

    def write(self, samples: ComplexArray) -> None:
        self._hear(self._channel.push(samples))

    def drain(self) -> None:
        self._hear(self._channel.flush())

    def read(self, timeout_s: float = 0.1) -> Chunk | None:
        """All that is ready."""
        try:
            pieces = [self._heard.get(timeout=timeout_s)]
        except queue.Empty:
            return None if self._closed else Chunk(np.empty(0, np.complex64))
        while not self._heard.empty():
            pieces.append(self._heard.get())
        return Chunk(pieces[0] if len(pieces) == 1 else np.concatenate(pieces))

    def close(self) -> None:
        self._closed = True

    def _hear(self, samples: ComplexArray) -> None:
        if self._has_adc:
            self.counters.rx_clipped += count_clipped(samples, ADC_RAIL)
        self._heard.put(samples)
