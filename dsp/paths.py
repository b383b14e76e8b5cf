"""The paths of a multi-lag, multi-Doppler (MLMD) channel."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import ComplexArray, FloatArray


@dataclass(frozen=True, eq=False)
class Paths:
    """r[t] = Σ gain · e^(j2π·doppler·(t − delay)) · s[t − delay], summed over the last axis of the three arrays.

    `delay` is in samples and `doppler` in cycles a sample, both at the symbol rate. Time t is 0 at a frame's first
    sample or, for a lone block, at its first sample after the prefix.
    """

    gain: ComplexArray
    delay: FloatArray
    doppler: FloatArray

    def __len__(self) -> int:
        return int(np.shape(self.gain)[-1])

    def advanced(self, samples: float) -> "Paths":
        """The same channel with its time origin moved `samples` later."""
        return Paths(self.gain * np.exp(2j * np.pi * (self.doppler * samples % 1)), self.delay, self.doppler)
