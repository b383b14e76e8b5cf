"""Changing the sample rate of a stream, by any ratio."""

import numpy as np

from dsp.arrays import ComplexArray

SAME_RATE = 1e-4
"""A rate this near to the link's is a clock offset, which is the receiver's job."""


def resampling_ratio(from_hz: float, to_hz: float) -> float:
    """Output samples for each input sample: exactly 1 where no resampling is needed."""
    return 1.0 if abs(from_hz / to_hz - 1) <= SAME_RATE else to_hz / from_hz


class Resampler:
    """The SoX resampler, with no delay: output k is the input at k / `ratio`.

    It is flat to 0.91 of the lower rate's Nyquist frequency, and rejects what lies beyond that one by 120 dB.
    """

    def __init__(self, ratio: float) -> None:
        self._stream = None
        if ratio != 1:
            import soxr

            self._stream = soxr.ResampleStream(1.0, ratio, 2, dtype="float32", quality="HQ")

    def push(self, samples: ComplexArray, *, last: bool = False) -> ComplexArray:
        """With `last`, all that remains comes out, and the next sample begins a new stream."""
        if self._stream is None:
            return samples
        pairs = np.ascontiguousarray(samples, np.complex64).view(np.float32).reshape(-1, 2)
        resampled = self._stream.resample_chunk(pairs, last=last)
        if last:
            self._stream.clear()
        return np.ascontiguousarray(resampled).view(np.complex64).ravel()
