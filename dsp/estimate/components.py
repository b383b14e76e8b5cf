"""Which components a frame's channel is given: those that its start showed, and those worth looking for later."""

import math

import numpy as np

from dsp.arrays import FloatArray, IntArray
from dsp.estimate.model import FrameChannel, Grid
from dsp.estimate.tracker.track import Track
from dsp.kernels.compile import fixed_kernel

SPACING, FADING_SPACING = 64, 32
"""Samples between knots: the second where a tap fades within a block."""
_STILL = 0.1
"""In cycles a knot: a slower shift is left to the envelope, whose spline follows it to −56 dB, and so needs no tone."""
_SHARED = 0.25
"""In cycles a knot: shifts of one delay that are this close share a component."""
_SPILL = (-1, 1, -2, 2, -3, 3)
"""Where beside a path its pulse is sought, when the delay is fractional."""


@fixed_kernel
def _group(
    status: np.ndarray, clusters: np.ndarray, own_delays: IntArray, delays: IntArray, dopplers: FloatArray
) -> tuple[int, int]:
    """Write the components' delays and Doppler shifts. Returns their number, at least 1, and the spacing."""
    spacing, count = SPACING, 0
    for index in range(status[0].clusters):
        spacing = FADING_SPACING if clusters[index].is_fading else spacing
    delays[0], dopplers[0] = 0, 0.0
    for index in range(status[0].clusters):
        doppler, is_new = clusters[index].doppler / (2 * math.pi * status[0].unit), True
        for other in range(count):
            is_new &= delays[other] != own_delays[index] or abs(doppler - dopplers[other]) * spacing > _SHARED
        if is_new:
            is_still = abs(doppler) * spacing < (_SHARED if clusters[index].is_fading else _STILL)
            delays[count], dopplers[count] = own_delays[index], 0.0 if is_still else doppler
            count += 1
    return max(count, 1), spacing


def first_components(track: Track, start: int, end: int) -> FrameChannel:
    """A channel from `start` to `end`, still silent, with a component for each of the track's taps."""
    delays, dopplers = np.empty_like(track.delay), np.empty(len(track.delay))
    count, spacing = _group(track.status, track.clusters, track.delay, delays, dopplers)
    return FrameChannel.silent(Grid.covering(start, end, spacing), delays[:count], dopplers[:count])


def candidates(channel: FrameChannel, suspects: IntArray, reach: int, is_shaped: bool) -> tuple[IntArray, FloatArray]:
    """Delays and Doppler shifts that the channel lacks: the `suspects` with no shift, and those beside each path that
    has one, which a search with no shift cannot see. If the signal `is_shaped` in pulses, those beside every path."""
    taken: dict[int, list[float]] = {}
    own = list(zip(channel.delays.tolist(), channel.dopplers.tolist(), strict=True))
    for delay, doppler in own:
        taken.setdefault(delay, []).append(doppler)
    beside = [(delay + step, doppler) for delay, doppler in own if doppler or is_shaped for step in _SPILL]
    pairs = []
    for delay, doppler in (*((delay, 0.0) for delay in suspects.tolist()), *beside):
        others = taken.setdefault(delay, [])
        if abs(delay) <= reach and all(abs(doppler - other) * channel.grid.spacing > _SHARED for other in others):
            others.append(doppler)
            pairs.append((delay, doppler))
    return np.array([pair[0] for pair in pairs], np.int64), np.array([pair[1] for pair in pairs], float)
