"""Which components a frame's channel is given: those that its start showed, and those worth looking for later."""

import math

import numpy as np

from dsp.arrays import FloatArray, IntArray
from dsp.estimate.model import FrameChannel, Grid
from dsp.estimate.tracker.track import Track, any_fading
from dsp.kernels.compile import brief_kernel

SPACING, FADING_SPACING = 64, 32
"""Samples between knots: the second where a tap fades within a block."""
_STILL = 0.1
"""In cycles a knot: a slower shift is left to the envelope, whose spline follows it to −56 dB, and so needs no tone."""
SHARED = 0.25
"""In cycles a knot: shifts of one delay that are this close share a component."""
_SPILL = (-1, 1, -2, 2, -3, 3)
"""Where beside a path its pulse is sought, when the delay is fractional."""


@brief_kernel
def _group(track: Track, delays: IntArray, out: FloatArray) -> tuple[int, int]:
    """Write the components' delays, and in the rows of `out` their Doppler shifts, the rest of each one's strongest
    cluster's shift, and that cluster's strength. Returns their number, at least 1, and the spacing."""
    status, spacing, count = track.status[0], FADING_SPACING if any_fading(track) else SPACING, 0
    dopplers, lines, strengths = out[0], out[1], out[2]
    delays[0], dopplers[0], lines[0] = 0, 0.0, 0.0
    for index in range(status.clusters):
        cluster, delay, own = track.clusters[index], track.delay[index], 0
        doppler = cluster.doppler / (2 * math.pi * status.unit)
        while own < count and (delays[own] != delay or abs(doppler - dopplers[own]) * spacing > SHARED):
            own += 1
        if own == count:
            is_still = abs(doppler) * spacing < (SHARED if cluster.is_fading else _STILL)
            delays[own], dopplers[own], strengths[own] = delay, 0.0 if is_still else doppler, -1.0
            count += 1
        if cluster.strength > strengths[own]:
            lines[own], strengths[own] = (doppler - dopplers[own]) * spacing, cluster.strength
    return max(count, 1), spacing


def first_components(track: Track, start: int, end: int) -> tuple[FrameChannel, FloatArray]:
    """A channel from `start` to `end`, still silent, with a component for each of the track's taps. Also where the
    track puts each envelope's strongest line, in cycles a knot."""
    delays, out = np.empty(len(track.delay), np.int64), np.empty((3, len(track.delay)))
    count, spacing = _group(track, delays, out)
    return FrameChannel.silent(Grid.covering(start, end, spacing), delays[:count], out[0, :count]), out[1, :count]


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
        if abs(delay) <= reach and all(abs(doppler - other) * channel.grid.spacing > SHARED for other in others):
            others.append(doppler)
            pairs.append((delay, doppler))
    return np.array([pair[0] for pair in pairs], np.int64), np.array([pair[1] for pair in pairs], float)
