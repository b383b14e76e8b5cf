"""Which components a frame's channel is given: those that its start showed, and those worth looking for later."""

import numpy as np

from dsp.arrays import FloatArray, IntArray
from dsp.estimate.model import FrameChannel, Grid
from dsp.estimate.tracker.track import Track

SPACING, FADING_SPACING = 64, 32
"""Samples between knots: the second where a tap fades within a block."""
_STILL = 0.1
"""In cycles a knot: a slower shift is left to the envelope, whose spline follows it to −57 dB, and so needs no tone."""
_SHARED = 0.25
"""In cycles a knot: shifts of one delay that are this close share a component."""
_SPILL = 3
"""How many delays to each side of a path its pulse is sought, when the delay is fractional."""


def first_components(track: Track, start: int, end: int) -> FrameChannel:
    """A channel from `start` to `end`, still silent, with a component for each of the track's taps."""
    clusters = track.clusters[: track.status["clusters"][0]]
    fading = clusters["is_fading"].tolist()
    grid = Grid.covering(start, end, FADING_SPACING if any(fading) else SPACING)
    dopplers = (clusters["doppler"] / (2 * np.pi * track.status["unit"][0])).tolist()
    centres: dict[int, list[float]] = {} if len(clusters) else {0: [0.0]}
    for delay, doppler, is_fading in zip(track.delay.tolist(), dopplers, fading, strict=False):
        own = centres.setdefault(delay, [])
        if all(abs(doppler - centre) * grid.spacing > _SHARED for centre in own):
            own.append(0.0 if abs(doppler) * grid.spacing < (_SHARED if is_fading else _STILL) else doppler)
    pairs = [(delay, centre) for delay, own in centres.items() for centre in own]
    return FrameChannel.silent(grid, np.array([pair[0] for pair in pairs]), np.array([pair[1] for pair in pairs]))


def candidates(channel: FrameChannel, everywhere: range, reach: int) -> tuple[IntArray, FloatArray]:
    """Delays and Doppler shifts that the channel lacks: beside its paths, and with no shift at the delays
    `everywhere`."""
    taken: dict[int, list[float]] = {}
    own = list(zip(channel.delays.tolist(), channel.dopplers.tolist(), strict=True))
    for delay, doppler in own:
        taken.setdefault(delay, []).append(doppler)
    beside = [
        (delay + side * step, doppler) for step in range(1, _SPILL + 1) for delay, doppler in own for side in (-1, 1)
    ]
    pairs = []
    for delay, doppler in (*beside, *((delay, 0.0) for delay in everywhere)):
        others = taken.setdefault(delay, [])
        if abs(delay) <= reach and all(abs(doppler - other) * channel.grid.spacing > _SHARED for other in others):
            others.append(doppler)
            pairs.append((delay, doppler))
    return np.array([pair[0] for pair in pairs], np.int64), np.array([pair[1] for pair in pairs], float)
