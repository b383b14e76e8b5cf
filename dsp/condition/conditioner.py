"""The stages ahead of the receiver, as one stream: tune, resample, filter."""

import math

import numpy as np

from dsp.arrays import ComplexArray
from dsp.condition.channel_filter import ChannelFilter
from dsp.condition.resampler import Resampler, resampling_ratio
from dsp.condition.search import Carrier
from dsp.condition.tuner import LEFT_TO_RECEIVER, Piece, Tuner
from dsp.frame.layout import FrameFormat

_NO_ROOM = 0.005
"""The carrier offset, in symbol rates, that is left in a signal that will fill its band once it is resampled."""


class Conditioner:
    """From samples at `rate_hz`, with the signal near `offset_hz` or anywhere, to samples that the receiver can take.

    Output k belongs to the same instant as input k / `ratio`, gaps included. The output does not depend on how the
    input is cut into chunks. Samples that are already as the receiver wants them come out unchanged, and a sample that
    is not finite spoils only its own instant. `search` and `stride` are the `Tuner`'s.

    >>> from dsp.frame.build import build_frame
    >>> sent = build_frame(FrameFormat(oversample=8), seed=1, number=0).samples
    >>> conditioner = Conditioner(8e6, 1e6, FrameFormat(oversample=2))
    >>> heard = sent * np.exp(2j * np.pi * 2.5e6 / 8e6 * np.arange(len(sent)))
    >>> len(conditioner.push(heard)) + len(conditioner.skip(0)[0]) == len(sent) // 4
    True
    >>> round(conditioner.found.offset_hz, -4)
    2500000.0
    """

    def __init__(
        self,
        rate_hz: float,
        symbol_rate_hz: float,
        format: FrameFormat,
        offset_hz: float = 0.0,
        *,
        search: bool = True,
        stride: int = 1,
    ) -> None:
        self.rate_hz = rate_hz
        self.ratio = resampling_ratio(rate_hz, symbol_rate_hz * format.oversample)
        if self.ratio > format.oversample:
            raise ValueError(f"a rate of {rate_hz:g} S/s cannot hold {symbol_rate_hz:g} symbols a second")
        tolerance = _NO_ROOM if format.oversample == 1 and self.ratio != 1 else LEFT_TO_RECEIVER
        symbol_rate_hz = rate_hz * self.ratio / format.oversample
        self._tuner = Tuner(
            rate_hz, symbol_rate_hz, format, offset_hz, search=search, stride=stride, tolerance=tolerance
        )
        self._resampler = Resampler(self.ratio)
        self._filter = ChannelFilter(format.oversample)
        self._taken = self._given = 0  # stream indices, of the input and the output
        self._tuned = 0  # samples that have left the tuner since the last gap
        self._residual = 0.0
        self._spoiled: list[tuple[int, int]] = []

    @property
    def found(self) -> Carrier | None:
        """Where frames were last sighted, if they ever were."""
        return self._tuner.found

    @property
    def held_s(self) -> float:
        """The length of the input that has yet to come out."""
        return max(self._taken - self._given / self.ratio, 0) / self.rate_hz

    def carrier_at(self, index: float) -> Carrier:
        """What was taken out of the output at this index."""
        return self._tuner.carrier_at(index / self.ratio)

    def add_format(self, format: FrameFormat) -> None:
        """Look for frames of this format too."""
        self._tuner.add_format(format)

    def push(self, samples: ComplexArray) -> ComplexArray:
        with np.errstate(over="ignore"):
            samples = np.ascontiguousarray(samples, np.complex64)
        if not np.isfinite(samples.view(np.float32)).all():
            bad = ~np.isfinite(samples)
            edges = (np.flatnonzero(np.diff(bad, prepend=False, append=False)) + self._taken) * self.ratio
            self._spoiled += [(math.floor(begin), math.ceil(end)) for begin, end in edges.reshape(-1, 2)]
            samples = np.where(bad, np.complex64(0), samples)
        self._taken += len(samples)
        return self._finish(self._tuner.push(samples))

    def skip(self, count: int) -> tuple[ComplexArray, int]:
        """`count` samples are missing here, or an unknown number if it is 0. Returns all that was held, and the length
        of the gap that follows it in the output."""
        samples = self._finish(self._tuner.skip(count), last=True)
        self._taken += count
        gap = max(round(self._taken * self.ratio) - self._given, 1) if count else 0
        self._given += gap
        self._tuned = 0
        return samples, gap

    def expect(self, offset_hz: float) -> ComplexArray:
        """The radio has been retuned, so that from the next sample the signal should be at this offset."""
        return self._finish(self._tuner.expect(offset_hz))

    def recheck(self) -> None:
        """The receiver has lost lock, so the frames may have moved."""
        self._tuner.recheck()

    def _finish(self, pieces: list[Piece], *, last: bool = False) -> ComplexArray:
        for piece in pieces:
            if piece.residual != self._residual:
                self._residual = piece.residual
                self._filter.follow(math.ceil(self._tuned * self.ratio), piece.residual)
            self._tuned += len(piece.samples)
        arrays = [piece.samples for piece in pieces] or [np.empty(0, np.complex64)]
        samples = arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
        samples = self._filter.push(self._resampler.push(samples, last=last), last=last)
        first, self._given = self._given, self._given + len(samples)
        if self._spoiled:
            samples = samples.copy()
            for begin, end in self._spoiled:
                samples[max(begin - first, 0) : max(end - first, 0)] = np.nan
            self._spoiled = [run for run in self._spoiled if run[1] > self._given]
        return samples
