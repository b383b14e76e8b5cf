"""Between a whole frame's channel and those of its windows, whose knots fall together with the frame's."""

from collections.abc import Sequence

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.estimate.components import SHARED
from dsp.estimate.estimator import ChannelKnowledge, estimated_span
from dsp.estimate.model import FrameChannel, Grid
from dsp.estimate.wiener_estimator import Estimate
from dsp.frame.layout import FrameFormat
from dsp.frame.synced import SyncedFrame, extent
from dsp.kernels.functions import planes

_AT_KNOTS, _TO_KNOTS = np.array([1, 6, 1]) / 8, 2**0.5 * (8**0.5 - 3) ** abs(np.arange(-5, 6))
"""The filter that gives a quadratic spline's values at its knots, and its inverse to −80 dB."""


def channel_within(channel: FrameChannel, format: FrameFormat, lead: int, window: range) -> FrameChannel:
    """A whole frame's channel, in the times of one of its windows."""
    if len(window) == format.data_blocks:
        return channel
    grid = Grid.covering(*estimated_span(format, lead, window), channel.grid.spacing)
    offset = extent(format, lead, window).offset
    knots = channel.knots[..., (grid.start + offset - channel.grid.start) // grid.spacing :][..., : grid.knots]
    turns = np.exp(2j * np.pi * channel.dopplers[:, None] * offset)
    return channel._replace(grid=grid, knots=planes((knots[:, 0] + 1j * knots[:, 1]) * turns))


def _refined(channel: FrameChannel, spacing: int) -> tuple[Grid, ComplexArray]:
    """The same splines on knots that are this close: Chaikin's rule halves the spacing exactly."""
    grid, envelopes = channel.grid, channel.envelopes
    while grid.spacing > spacing:
        earlier, later = envelopes[:, :-1], envelopes[:, 1:]
        envelopes = np.stack([3 * earlier + later, earlier + 3 * later], axis=-1).reshape(len(envelopes), -1) / 4
        grid = Grid(grid.start, grid.spacing // 2, 2 * grid.segments)
    return grid, envelopes


def _shifted(knots: ComplexArray, grid: Grid, shift: float) -> ComplexArray:
    """The knots of a spline times a tone. Turning the knots themselves would change the spline's droop."""
    if not shift:
        return knots
    values = np.convolve(np.pad(knots, 1, "edge"), _AT_KNOTS, "valid") * np.exp(2j * np.pi * shift * grid.knot_times)
    return np.convolve(np.pad(values, len(_TO_KNOTS) // 2, "edge"), _TO_KNOTS, "valid")


def joined(frame: SyncedFrame, parts: Sequence[FrameChannel]) -> FrameChannel:
    """The frame's channel, from that of each window. Components of one delay and about one shift become one."""
    format, lead, spacing = frame.format, frame.lead, min(part.grid.spacing for part in parts)
    grid, shifts = Grid.covering(*estimated_span(format, lead), spacing), list[tuple[int, float]]()

    def place(delay: int, doppler: float) -> int:
        for index, other in enumerate(shifts):
            if delay == other[0] and abs(doppler - other[1]) * spacing < SHARED / 2:
                return index
        shifts.append((delay, doppler))
        return len(shifts) - 1

    places = [
        [place(*each) for each in zip(part.delays.tolist(), part.dopplers.tolist(), strict=True)] for part in parts
    ]
    delays, dopplers = map(np.array, zip(*shifts, strict=True))
    whole, begin = FrameChannel.silent(grid, delays, dopplers), 0
    for window, part, own_places in zip(format.windows, parts, places, strict=True):
        own, (own_grid, envelopes) = extent(format, lead, window), _refined(part, spacing)
        end = grid.knots if own.has_postamble else (own.offset + own.end - grid.start) // spacing + 1
        first = begin - (own_grid.start + own.offset - grid.start) // spacing
        taken = np.arange(first, first + end - begin).clip(0, own_grid.knots - 1)
        for index, doppler, envelope in zip(own_places, part.dopplers, envelopes, strict=True):
            values = _shifted(envelope, own_grid, doppler - dopplers[index])[taken]
            values = values * np.exp(-2j * np.pi * dopplers[index] * own.offset)
            whole.knots[index, :, begin:end] += values.real, values.imag
        begin = end
    return whole


class JoinedEstimates(ChannelKnowledge):
    """The last estimates of all a frame's windows, as one."""

    def __init__(self, frame: SyncedFrame, parts: Sequence[Estimate], given: FrameChannel | None) -> None:
        super().__init__(frame, frame.block_starts(), float(np.median([part.floor for part in parts])))
        fitted = joined(frame, [part.fitted for part in parts])
        self.noise, self._shared = np.concatenate([part.noise for part in parts]), None if given is None else fitted
        self._errors = np.concatenate([np.full(len(part.noise), part.error) for part in parts])
        self._take(fitted if given is None else given.times(fitted))

    @property
    def shared(self) -> FrameChannel | None:
        return self._shared

    @property
    def noise_variance(self) -> FloatArray:
        return self.noise + self._excess + self._errors + self.spill
