"""What the receiver knows of one frame's channel.

The channel is a sum of clusters, each with a gain that `kalman` follows or, once that proves too slow, `fading`. A
cluster is made of rays with fixed relative gains, delays and Dopplers. With estimated paths each cluster is one ray.
With injected paths there is one cluster: its rays are the true paths, and its gain is what the radio adds to them.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.detect.taps import Taps, add_path
from dsp.kernels.compile import inline, routine
from dsp.kernels.functions import aligned, mean_power, squared
from dsp.receive import fading, kalman
from dsp.receive.envelope import Envelope, shape_power
from dsp.receive.fading import BANDS, Fading

MOST_CLUSTERS = 64
MOST_STEPS = 3
_AHEAD = 1.35
"""How many block lengths on the next block lies, roughly: only the variance of a prediction depends on it."""

STATUS = np.dtype(
    [
        ("clusters", np.int64),
        ("origin", np.int64),  # the delay that the start of the prefix lines up with
        ("estimating", np.bool_),  # false with injected paths
        ("misfits", np.int64),  # how many blocks in a row have not been explained down to the noise
        ("lessons", np.int64),  # how many data blocks have been learnt from
        ("steps_left", np.int64),  # more steps in level than this would be fading, mistaken for steps
        ("timing_error", np.float64),  # how many samples late the pilot found the strongest path
        ("stiff", np.bool_),  # whether gains are held to straight lines
        ("doubtful", np.bool_),  # whether a block has had more than about 2% of its bits in doubt
        ("trouble", np.float64),  # doubt and relative residual, summed over the lessons
        ("unit", np.float64),  # samples in the predictors' unit of time
        ("time", np.float64),  # the sample in the middle of the block in hand
        ("observed", np.float64),  # and of the last block that the filters took in
        ("noise", np.float64),
        ("noise_samples", np.float64),  # how many samples `noise` rests on
        ("level", np.float64),  # the gain that undoes steps in level since the pilot
        ("received_sum", np.float64),  # over blocks, for the SNR
        ("noise_sum", np.float64),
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


class Track(NamedTuple):
    status: np.ndarray  # one STATUS record
    clusters: np.ndarray  # CLUSTER records
    first_ray: IntArray  # by cluster, and one past the last
    ray_gain: ComplexArray
    ray_delay: IntArray
    ray_doppler: FloatArray
    filters: FloatArray  # [0: with the block in hand, 1: before it; cluster]
    fading: Fading


def track(clusters: int = MOST_CLUSTERS, rays: int = MOST_CLUSTERS) -> Track:
    records = np.zeros(1, STATUS), np.zeros(clusters, CLUSTER)
    gain, delay, doppler = np.ones(rays, complex), np.zeros(rays, np.int64), np.zeros(rays)
    filters = aligned(2, clusters, kalman.STATE_SIZE, dtype=float)
    return Track(*records, np.arange(clusters + 1), gain, delay, doppler, filters, fading.fading(clusters))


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


@routine
def open_cluster(track: Track, delay: int, doppler: float, shared_doppler: float, strength: float) -> int:
    """Add a cluster, to be `observe`d next. Returns its index."""
    status = track.status[0]
    index = status.clusters
    status.clusters += 1
    if status.estimating:
        track.ray_delay[index] = delay
    track.clusters[index].strength, track.clusters[index].is_fading = strength, False
    track.clusters[index].doppler, track.fading.recorded[index] = doppler, 0
    kalman.start(track.filters[1, index], doppler, shared_doppler, strength, not status.stiff)
    return index


@routine
def start_fading(track: Track, index: int, centre: float, duration: float) -> None:
    cluster, status = track.clusters[index], track.status[0]
    cluster.is_fading = True
    cluster.next_variance = fading.begin(track.fading, index, centre, status.observed / status.unit, _AHEAD * duration)


@routine
def move(track: Track, time: float, length: int) -> None:
    """Predict every cluster's gain over the block of `length` samples centred on `time`."""
    status = track.status[0]
    duration = length / status.unit
    for index in range(status.clusters):
        cluster = track.clusters[index]
        if not cluster.is_fading:
            centre, predicted = cluster.doppler, track.filters[1, index]
            kalman.advance(track.filters[0, index], predicted, (time - status.observed) / status.unit)
            _set_envelope(track, index, kalman.envelope(predicted, duration))
            if cluster.variance > 12 * cluster.measured_variance and kalman.is_outrun(predicted):
                start_fading(track, index, centre, duration)
    status.time = time
    for index in range(status.clusters):
        if track.clusters[index].is_fading:
            _from_tones(track, index, duration, track.clusters[index].next_variance)


@routine
def observe(track: Track, index: int, seen: Envelope, duration: float, again: bool) -> None:
    """Take in a cluster's gain as measured over the block in hand. With `again`, it replaces the last measurement."""
    cluster, time = track.clusters[index], track.status[0].time / track.status[0].unit
    cluster.strength += 0.15 * (min(shape_power(seen.shape), 2.0) - cluster.strength)
    cluster.measured_variance, track.status[0].observed = seen.variance, track.status[0].time
    fading.record(track.fading, index, seen, time, duration, again)
    if cluster.is_fading:
        cluster.next_variance = fading.fit(track.fading, index, time, _AHEAD * duration)
    else:
        kalman.update(track.filters[1, index], track.filters[0, index], seen, duration, cluster.strength)


@routine
def look_back(track: Track, length: int) -> None:
    """Set every cluster's envelope to the best estimate for the block in hand, which has just been observed."""
    duration = length / track.status[0].unit
    for index in range(track.status[0].clusters):
        if track.clusters[index].is_fading:
            _from_tones(track, index, duration, 2 * track.clusters[index].measured_variance)
        else:
            _set_envelope(track, index, kalman.envelope(track.filters[0, index], duration))


@inline
def ray_at(track: Track, ray: int) -> complex:
    """A ray's gain in the middle of the block in hand, relative to its cluster."""
    doppler, gain = track.ray_doppler[ray], track.ray_gain[ray]
    return gain * cmath.exp(2j * math.pi * doppler * track.status[0].time) if doppler else gain


@routine
def fill_taps(track: Track, taps: Taps) -> float:
    """Set `taps` to the channel of the block in hand. Returns the power of its likely error."""
    status, error = track.status[0], 0.0
    per_sample = 1 / (2 * math.pi * status.unit)
    taps.size[0] = 0
    for index in range(status.clusters):
        cluster = track.clusters[index]
        for ray in range(track.first_ray[index], track.first_ray[index + 1]):
            gain, delay = ray_at(track, ray), track.ray_delay[ray] - status.origin
            error += squared(gain) * cluster.variance
            if not cluster.is_fading:
                doppler = track.ray_doppler[ray] + cluster.doppler * per_sample
                add_path(taps, delay, doppler, gain * cluster.a, gain * cluster.b, gain * cluster.c)
                continue
            for band in range(BANDS):
                span = status.time / status.unit, taps.length / status.unit
                doppler, (a, b, c) = fading.band_shape(track.fading, index, (band, band + 1), *span)
                if shape_power((a, b, c)) > 1e-3 * cluster.variance:
                    add_path(taps, delay, doppler * per_sample, a, b, c)
    return error


@routine
def channel_power(track: Track, taps: Taps) -> float:
    """Over the block in hand, whose `taps` are filled."""
    whole = 0.0
    if track.status[0].estimating:
        for cluster in track.clusters[: track.status[0].clusters]:
            whole += shape_power((cluster.a, cluster.b, cluster.c))
    else:  # rays of one delay may cancel
        for tap in range(taps.size[0]):
            whole += mean_power(taps.gain[tap], taps.length)
    return whole


@routine
def any_fading(track: Track) -> bool:
    count = 0
    for cluster in track.clusters[: track.status[0].clusters]:
        count += cluster.is_fading
    return count > 0


@routine
def level_trend(track: Track) -> float:
    """The share by which the clusters' gains grow over half of the block in hand."""
    growth, whole = 0.0, 1e-20
    for cluster in track.clusters[: track.status[0].clusters]:
        growth += (cluster.b * cluster.a.conjugate()).real
        whole += squared(cluster.a)
    return growth / whole


@routine
def place_prefix(track: Track, cp: int) -> None:
    """Choose the origin that puts the most power inside the prefix, with some of any slack ahead of the first path."""
    status, best = track.status[0], -1.0
    for candidate in range(track.first_ray[status.clusters]):
        earliest, inside, latest = track.ray_delay[candidate], 0.0, 0
        for index in range(status.clusters):
            for ray in range(track.first_ray[index], track.first_ray[index + 1]):
                if 0 <= track.ray_delay[ray] - earliest <= cp:
                    inside += squared(track.ray_gain[ray]) * track.clusters[index].strength
                    latest = max(latest, track.ray_delay[ray] - earliest)
        if inside > best:
            slack = cp - latest
            best, status.origin = inside, earliest - min(slack // 2, max(6, slack // 4))
