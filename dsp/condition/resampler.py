"""Changing the sample rate of a stream, by any ratio."""

import numpy as np

from dsp.arrays import ComplexArray

SAME_RATE = 1e-4
"""A rate this near to the link's is a clock offset, which is the receiver's job."""
_BLOCK = 1024
"""Samples at the lower rate. The library gets whole blocks, or how much it has given out would depend on the chunks."""


def resampling_ratio(from_hz: float, to_hz: float) -> float:
    """Output samples for each input sample: exactly 1 where no resampling is needed."""
    return 1.0 if abs(from_hz / to_hz - 1) <= SAME_RATE else to_hz / from_hz


class Resampler:
    """The SoX resampler, with no delay: output k is the input at k / `ratio`.

    It is flat to 0.91 of the lower rate's Nyquist frequency, and rejects what lies beyond that one by 120 dB.
    """

    def __init__(self, ratio: float) -> None:
        self._block = round(_BLOCK / min(ratio, 1))
        self._waiting: ComplexArray = np.empty(0, np.complex64)
        self._stream = None
        if ratio != 1:
            import soxr

            self._stream = soxr.ResampleStream(1.0, ratio, 2, dtype="float32", quality="HQ")

    def push(self, samples: ComplexArray, *, last: bool = False) -> ComplexArray:
        """With `last`, all that remains comes out, and the next sample begins a new stream."""
        if self._stream is None:
            return samples
        joined = np.concatenate([self._waiting, samples], dtype=np.complex64)
        whole = len(joined) // self._block * self._block
        blocks, self._waiting = joined[:whole].view(np.float32).reshape(-1, self._block, 2), joined[whole:]
        resampled = [np.empty((0, 2), np.float32), *map(self._stream.resample_chunk, blocks)]
        if last:
            resampled.append(self._stream.resample_chunk(self._waiting.view(np.float32).reshape(-1, 2), last=True))
            self._stream.clear()
            self._waiting = joined[:0]
        return np.concatenate(resampled).view(np.complex64).ravel()
