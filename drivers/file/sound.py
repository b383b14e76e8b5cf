"""A file of real samples, read as complex ones about a carrier."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from drivers.file.dataset import Dataset
from drivers.radio import ADC_RAIL, Chunk
from dsp.condition.passband import Downconverter


class Sound:
    """`clipped` counts the samples at full scale in the latest pass. Floats may exceed that and be whole."""

    def __init__(self, real: Dataset, rate_hz: float, carrier_hz: float) -> None:
        self._real, self._rate_hz, self._carrier_hz = real, rate_hz, carrier_hz
        captures = tuple(replace(capture, frequency_hz=carrier_hz) for capture in real.metadata.captures)
        self.metadata, self.clipped = replace(real.metadata, captures=captures), 0

    def count_samples(self) -> int:
        return self._real.count_samples()

    def chunks(self, channel: int) -> Iterator[Chunk]:
        down, nothing = Downconverter(self._rate_hz, self._carrier_hz), np.empty(0, np.float32)
        self.clipped = 0
        for chunk in self._real.chunks(channel):
            if chunk.gap is not None:
                yield Chunk(down.push(nothing, last=True))
            sound = chunk.samples.real
            self.clipped += int(np.count_nonzero((abs(sound) > ADC_RAIL) & (abs(sound) <= 1)))
            yield Chunk(down.push(sound), chunk.gap, chunk.dropped)
        yield Chunk(down.push(nothing, last=True))
