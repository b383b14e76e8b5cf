"""What the forward pass knows of one frame's channel.

The channel is a sum of clusters, each with one delay and a gain that `kalman` follows or, once that proves too slow,
`fading`. With injected paths there is one cluster, of delay 0: the gain that the radios add to them.
"""

import math
from collections import defaultdict
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from dsp.arrays import FloatArray, IntArray
from dsp.detect.taps import Taps, add_path
from dsp.estimate.envelope import Envelope, shape_power
from dsp.estimate.tracker import fading, kalman
from dsp.estimate.tracker.fading import BANDS, Fading
from dsp.kernels.compile import inline, routine, shared
from dsp.kernels.functions import aligned
from dsp.kernels.struct import Struct

_FORGETTING = 0.15
"""A cluster's strength is a mean over about the last seven blocks."""
_OUTRUN = 12
"""A filter whose prediction of the next block has this many times a measurement's variance may be too slow."""
_AHEAD = 1.35
"""How many block lengths on the next block lies, roughly: only the variance of a prediction depends on it."""
_MOST_POWER = 2.0
"""The frame has unit power, so a cluster that measures more than this was measured on wrong symbols."""
_TELLING_SAMPLES = 512
"""A longer block counts for no more than so many samples. Detection needs no better, and at its full precision the
filters would be judged on their small faults of shape, and a clean path be taken for a fading one."""
_BEATING = 1 / 128
"""In cycles a sample. Closer clusters of one delay may share an envelope in the smoother, which across a gap keeps only
one line."""
_FAINT_BAND = 1e-3
"""A band under this share of its cluster's error is not worth a path of its own."""

STATUS = np.dtype(
    [
        ("clusters", np.int64),
        ("origin", np.int64),  # the delay that the start of the prefix lines up with
        ("is_given", np.bool_),  # whether the paths are injected, so that gains are held to straight lines
        ("may_fade", np.bool_),  # whether a cluster may be handed to `fading`
        ("is_steady", np.bool_),  # whether the last block was explained down to the noise, with little in doubt
        ("timing_error", np.float64),  # how many samples late the pilot found the strongest path
        ("unit", np.float64),  # samples in the predictors' unit of time
        ("offset", np.float64),  # of the window in hand: the track's times count from the frame's start
        ("time", np.float64),  # the sample in the middle of the block in hand
        ("observed", np.float64),  # and of the last block that the filters took in
        ("noise", np.float64),
        ("most_noise", np.float64),  # at which the forward pass stops
        ("noise_samples", np.float64),  # how many samples `noise` rests on
    ],
    align=True,
)

CLUSTER = np.dtype(
    [
        ("doppler", np.float64),  # these five are its `Envelope` over the block in hand
        ("a", np.complex128),
        ("b", np.complex128),
        ("c", np.complex128),
        ("variance", np.float64),
        ("strength", np.float64),  # its power over the last few blocks
        ("measured_variance", np.float64),
        ("next_variance", np.float64),
        ("is_fading", np.bool_),
    ],
    align=True,
)


class Track(Struct):
    status: np.ndarray  # one STATUS record
    clusters: np.ndarray  # CLUSTER records
    delay: IntArray
    filters: FloatArray  # [0: with the block in hand, 1: before it; cluster]
    fading: Fading

    def __reduce__(self) -> tuple[Any, ...]:
        """Only the clusters in use, which are few beside the room for them."""
        count = max(int(self.status["clusters"][0]), 1)
        return _restored, (len(self.delay), count, b"".join(self._in_use(count)))

    def _in_use(self, count: int) -> list[memoryview]:
        return [memory[: count * size] for memory, size in self._memory]

    @cached_property
    def _memory(self) -> list[tuple[memoryview, int]]:
        """The bytes of each array that is not scratch, and how many of them a cluster has."""
        arrays = self.status, *self._by_cluster()
        return [(array.view(np.uint8).data.cast("B"), array.strides[0]) for array in arrays]

    def _by_cluster(self) -> list[np.ndarray]:
        return [self.clusters, self.delay, *self.filters, *self.fading.by_cluster()]

    def keep(self, delays: IntArray) -> None:
        """Close the clusters at any other delay, unless that is all of them."""
        kept = np.flatnonzero(np.isin(self.delay[: self.status["clusters"][0]], delays))
        if len(kept):
            self.status["clusters"] = len(kept)
            for array in self._by_cluster():
                array[: len(kept)] = array[kept]


_spare: defaultdict[int, list[Track]] = defaultdict(list)


def track(clusters: int) -> Track:
    """Room for so many clusters, to be started by `dsp.estimate.training.train`."""
    with suppress(IndexError):
        return _spare[clusters].pop()
    records = np.zeros(1, STATUS), np.zeros(clusters, CLUSTER), np.zeros(clusters, np.int64)
    return Track(*records, aligned(2, clusters, kalman.STATE_SIZE, dtype=float), fading.fading(clusters))


def _restored(clusters: int, count: int, data: bytes) -> Track:
    restored, left = track(clusters), memoryview(data)
    for memory in restored._in_use(count):
        memory[:], left = left[: len(memory)], left[len(memory) :]
    return restored


def recycle(done: Track) -> None:
    """Keep a track that is no longer used, from any thread: making one takes as long as detecting several blocks."""
    _spare[len(done.delay)].append(done)


@inline
def get_envelope(track: Track, index: int) -> Envelope:
    cluster = track.clusters[index]
    return Envelope(cluster.doppler, (cluster.a, cluster.b, cluster.c), cluster.variance)


@inline
def _set_envelope(track: Track, index: int, envelope: Envelope) -> None:
    cluster = track.clusters[index]
    cluster.doppler, (cluster.a, cluster.b, cluster.c), cluster.variance = envelope


@inline
def _from_tones(track: Track, index: int, duration: float, variance: float) -> None:
    status = track.status[0]
    doppler, shape = fading.band_shape(track.fading, index, (0, BANDS), status.time / status.unit, duration)
    _set_envelope(track, index, Envelope(doppler, shape, variance))


@shared
def open_cluster(track: Track, delay: int, doppler: float, shared_doppler: float, strength: float) -> int:
    """Add a cluster, to be `observe`d next. Returns its index."""
    status = track.status[0]
    index = status.clusters
    status.clusters += 1
    track.delay[index] = delay
    track.clusters[index].strength, track.clusters[index].is_fading = strength, False
    track.clusters[index].doppler, track.fading.recorded[index] = doppler, 0
    kalman.start(track.filters[1, index], doppler, shared_doppler, strength, not status.is_given)
    return index


@shared
def start_fading(track: Track, index: int, centre: float, duration: float) -> None:
    cluster, status = track.clusters[index], track.status[0]
    cluster.is_fading = True
    cluster.next_variance = fading.begin(track.fading, index, centre, status.observed / status.unit, _AHEAD * duration)


@routine
def move(track: Track, time: float, length: int) -> None:
    """Predict every cluster's gain over the block of `length` samples centred on `time`."""
    status = track.status[0]
    duration, is_next = length / status.unit, time - status.observed < 2 * max(length, status.unit)
    for index in range(status.clusters):
        cluster = track.clusters[index]
        if not cluster.is_fading:
            centre, predicted = cluster.doppler, track.filters[1, index]
            kalman.advance(track.filters[0, index], predicted, (time - status.observed) / status.unit)
            _set_envelope(track, index, kalman.envelope(predicted, duration))
            if (
                is_next
                and status.may_fade
                and cluster.variance > _OUTRUN * cluster.measured_variance
                and kalman.is_outrun(predicted)
            ):
                start_fading(track, index, centre, duration)
    status.time = time
    for index in range(status.clusters):
        if track.clusters[index].is_fading:
            _from_tones(track, index, duration, track.clusters[index].next_variance)


@shared
def observe(track: Track, index: int, seen: Envelope, duration: float, again: bool) -> None:
    """Take in a cluster's gain as measured over the block in hand. With `again`, it replaces the last measurement."""
    cluster, time = track.clusters[index], track.status[0].time / track.status[0].unit
    seen = Envelope(seen.doppler, seen.shape, max(seen.variance, track.status[0].noise / _TELLING_SAMPLES))
    reliability = cluster.strength / (cluster.strength + seen.variance)
    cluster.strength += _FORGETTING * reliability * (min(shape_power(seen.shape), _MOST_POWER) - cluster.strength)
    cluster.measured_variance, track.status[0].observed = seen.variance, track.status[0].time
    fading.record(track.fading, index, seen, time, duration, again)
    if cluster.is_fading:
        cluster.next_variance = fading.fit(track.fading, index, time, _AHEAD * duration)
    else:
        kalman.update(track.filters[1, index], track.filters[0, index], seen, duration, cluster.strength)


@shared
def smooth(track: Track, length: int) -> None:
    """Set every cluster's envelope to the best estimate for the block in hand, which has just been observed."""
    duration = length / track.status[0].unit
    for index in range(track.status[0].clusters):
        if track.clusters[index].is_fading:
            _from_tones(track, index, duration, 2 * track.clusters[index].measured_variance)
        else:
            _set_envelope(track, index, kalman.envelope(track.filters[0, index], duration))


@routine
def fill_taps(track: Track, taps: Taps) -> float:
    """Set `taps` to the channel of the block in hand. Returns the power of its likely error."""
    status, error = track.status[0], 0.0
    per_sample = 1 / (2 * math.pi * status.unit)
    taps.size[0] = 0
    for index in range(status.clusters):
        cluster, delay = track.clusters[index], track.delay[index] - status.origin
        error += cluster.variance
        if not cluster.is_fading:
            add_path(taps, delay, cluster.doppler * per_sample, cluster.a, cluster.b, cluster.c)
            continue
        for band in range(BANDS):
            span = status.time / status.unit, taps.length / status.unit
            doppler, (a, b, c) = fading.band_shape(track.fading, index, (band, band + 1), *span)
            if shape_power((a, b, c)) > _FAINT_BAND * cluster.variance:
                add_path(taps, delay, doppler * per_sample, a, b, c)
    return error


@routine
def any_fading(track: Track) -> bool:
    count = 0
    for cluster in track.clusters[: track.status[0].clusters]:
        count += cluster.is_fading
    return count > 0


@routine
def may_be_interpolated(track: Track) -> bool:
    """Whether the smoother could fill in the channel across blocks that the forward pass leaves out."""
    status = track.status[0]
    for index in range(status.clusters):
        for other in range(index):
            apart = abs(track.clusters[index].doppler - track.clusters[other].doppler) / (2 * math.pi * status.unit)
            if track.delay[index] == track.delay[other] and apart < _BEATING:
                return False
    return not any_fading(track)


@routine
def prediction_error(track: Track) -> float:
    error = 0.0
    for cluster in track.clusters[: track.status[0].clusters]:
        error += cluster.variance
    return error
