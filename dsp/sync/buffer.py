"""The samples that the receiver still needs, indexed by their place in the stream."""

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.kernels.compile import brief_kernel
from dsp.kernels.simd import LANES, load, splat, store, total

_HEAP_BYTES = 1 << 23
_SPARE = 1 << 17
"""Room for samples beyond those awaited, so that what is kept of a short frame is seldom moved."""
_WORTH_FREEING = 1 << 20
"""So many spent samples are let go at once, so that their memory is free as soon as their frame is done with them."""


def _keep_the_heap() -> None:
    """glibc hands freed memory back to the system until it has seen a larger block freed, and each page that comes back
    costs a fault: a twentieth of the receiver's time. Elsewhere this does nothing."""
    np.empty(_HEAP_BYTES, np.uint8)


@brief_kernel
def _copy(source: FloatArray, target: FloatArray) -> bool:
    """Returns whether all the values are finite."""
    whole, nothing = len(source) - len(source) % LANES, splat(0.0)
    for t in range(0, whole, LANES):
        store(target, t, load(source, t))
        nothing += load(source, t) * 0.0
    rest = total(nothing)
    for t in range(whole, len(source)):
        target[t], rest = source[t], rest + source[t] * 0.0
    return rest == 0


class SampleBuffer:
    """A buffer whose contents never change once written, so workers can read views of it while it grows.

    It reads as zero before its first sample and, once closed, after its last. Samples that are not finite are stored
    as zero and remembered. `awaited` is the index up to which the reader is waiting for samples.
    """

    def __init__(self, begin: int) -> None:
        _keep_the_heap()
        self.begin = self.end = self.awaited = begin
        self.closed = False
        self._first = self._needed = begin
        self._samples = np.empty(0, np.complex64)
        self._spoiled: list[tuple[int, int]] = []

    def append(self, samples: ComplexArray) -> None:
        if self.end - self._first + len(samples) > len(self._samples):
            self._move(min(max(self._needed, self._first), self.end), len(samples))
        stored = self._samples[self.end - self._first :][: len(samples)]
        if samples.dtype != np.complex64 or not samples.flags.c_contiguous:
            with np.errstate(over="ignore"):
                samples = np.ascontiguousarray(samples, np.complex64)
        if not _copy(samples.view(np.float32), stored.view(np.float32)):
            bad = ~np.isfinite(stored)
            stored[bad] = 0
            edges = np.flatnonzero(np.diff(bad, prepend=False, append=False)) + self.end
            self._spoiled += zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True)
        self.end += len(samples)

    def release(self, index: int) -> None:
        """Nothing before `index` will be read again."""
        self._needed = max(self._needed, index)
        if (first := min(self._needed, self.end)) - self._first > max(_WORTH_FREEING, self.end - first):
            self._move(first, 0)

    def read(self, begin: int, end: int) -> ComplexArray:
        if begin < self._first <= self.begin:  # the zeros go in front, so that a first frame is not held twice
            self._move(begin, 0)
        if self._first <= begin and end <= self.end:
            return self._samples[begin - self._first : end - self._first]
        if self.closed and self._first <= begin and end - self._first <= len(self._samples):
            self._samples[self.end - self._first : end - self._first] = 0
            return self._samples[begin - self._first : end - self._first]
        samples = np.zeros(end - begin, np.complex64)
        low, high = max(begin, self._first), min(end, self.end)
        if low < high:
            samples[low - begin : high - begin] = self._samples[low - self._first : high - self._first]
        return samples

    def _move(self, first: int, coming: int) -> None:
        """To a new array, which starts at the index `first` and has room for so many more samples."""
        kept, zeros = self._samples[max(first - self._first, 0) : self.end - self._first], max(self._first - first, 0)
        self._samples = np.empty(max(self.awaited, self.end) - first + coming + _SPARE, np.complex64)
        self._samples[:zeros], self._samples[zeros : zeros + len(kept)] = 0, kept
        self._first = first
        self._spoiled = [run for run in self._spoiled if run[1] > first]

    def is_whole(self, begin: int, end: int) -> bool:
        """Whether every sample from `begin` to `end` arrived and was finite."""
        return end <= self.end and not any(low < end and begin < high for low, high in self._spoiled)
