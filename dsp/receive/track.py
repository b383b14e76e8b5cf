"""What the receiver knows of one frame's channel.

The channel is a sum of clusters, each with a gain that `kalman` follows. A cluster is made of rays with fixed relative
gains, delays and Dopplers. With estimated paths each cluster is one ray. With injected paths there is one cluster: its
rays are the true paths, and its gain is what the radio adds to them.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.detect.taps import Taps, add_path
from dsp.kernels.compile import inline, routine
from dsp.kernels.functions import squared
from dsp.receive.kalman import STATE_SIZE, Envelope

MOST_CLUSTERS = 64

STATUS = np.dtype(
    [
        ("clusters", np.int64),
        ("origin", np.int64),  # the delay that the start of the prefix lines up with
        ("searching", np.bool_),  # whether paths that show up later are added
        ("unit", np.float64),  # samples in the filters' unit of time
        ("time", np.float64),  # the sample that `state` and `envelope` refer to
        ("noise", np.float64),
        ("noise_samples", np.float64),  # how many samples `noise` rests on
        ("level", np.float64),  # the gain that undoes steps in level since the pilot
        ("received_sum", np.float64),  # over blocks, for the SNR
        ("noise_sum", np.float64),
    ],
    align=True,
)


class Track(NamedTuple):
    status: np.ndarray  # one STATUS record
    first_ray: IntArray  # by cluster, and one past the last
    ray_gain: ComplexArray
    ray_delay: IntArray
    ray_doppler: FloatArray
    state: FloatArray  # [0: with the block in hand, 1: before it; cluster]
    envelope: ComplexArray  # [cluster] the fields of an `Envelope`


def track(rays: int = MOST_CLUSTERS) -> Track:
    clusters = np.empty((2, MOST_CLUSTERS, STATE_SIZE)), np.empty((MOST_CLUSTERS, 5), complex)
    per_ray = np.ones(rays, complex), np.zeros(rays, np.int64), np.zeros(rays)
    return Track(np.zeros(1, STATUS), np.arange(MOST_CLUSTERS + 1), *per_ray, *clusters)


@inline
def get_envelope(track: Track, cluster: int) -> Envelope:
    row = track.envelope[cluster]
    return Envelope(row[0].real, row[1], row[2], row[3], row[4].real)


@inline
def set_envelope(track: Track, cluster: int, envelope: Envelope) -> None:
    row = track.envelope[cluster]
    row[0], row[1], row[2], row[3], row[4] = envelope


@inline
def ray_at(track: Track, ray: int, time: float) -> complex:
    """A ray's gain at `time`, relative to its cluster."""
    doppler = track.ray_doppler[ray]
    return track.ray_gain[ray] * cmath.exp(2j * math.pi * doppler * time) if doppler else track.ray_gain[ray]


@routine
def fill_taps(track: Track, taps: Taps) -> float:
    """Set `taps` to the channel of the block centred on the track's time. Returns the power of its likely error."""
    status, error = track.status[0], 0.0
    per_sample = 1 / status.unit
    taps.count[0] = 0
    for cluster in range(status.clusters):
        now = get_envelope(track, cluster)
        for ray in range(track.first_ray[cluster], track.first_ray[cluster + 1]):
            gain = ray_at(track, ray, status.time)
            doppler = track.ray_doppler[ray] + now.doppler * per_sample / (2 * math.pi)
            slope, curve = gain * now.slope * per_sample, gain * now.curve * (per_sample**2 / 2)
            add_path(taps, track.ray_delay[ray] - status.origin, doppler, gain * now.value, slope, curve)
            error += squared(gain) * now.variance
    return error


@routine
def ray_power(track: Track, cluster: int, ray: int) -> float:
    return squared(track.ray_gain[ray] * track.envelope[cluster, 1])


@routine
def place_prefix(track: Track, cp: int) -> None:
    """Choose the origin that puts the most power inside the prefix, with some of any slack ahead of the first path."""
    status, best = track.status[0], -1.0
    for candidate in range(track.first_ray[status.clusters]):
        earliest, inside, latest = track.ray_delay[candidate], 0.0, 0
        for cluster in range(status.clusters):
            for ray in range(track.first_ray[cluster], track.first_ray[cluster + 1]):
                if 0 <= track.ray_delay[ray] - earliest <= cp:
                    inside += ray_power(track, cluster, ray)
                    latest = max(latest, track.ray_delay[ray] - earliest)
        if inside > best:
            slack = cp - latest
            best, status.origin = inside, earliest - min(slack // 2, max(6, slack // 4))
