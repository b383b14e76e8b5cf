"""A finished track, put in the user's terms."""

import cmath
import math

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.kernels.compile import fixed_kernel, routine
from dsp.kernels.functions import squared
from dsp.paths import Paths
from dsp.receive.fading import lines
from dsp.receive.sampler import Tuner
from dsp.receive.track import MOST_CLUSTERS, Track

_MOST_LINES = 6
_NOISE_SHARE = 0.005
"""A cluster that ends the frame under this share of the noise was a false alarm."""
_FIRST_PATH = 0.02
"""Delays are counted from the first path with at least this share of the strongest one's power."""


@routine
def _list_paths(track: Track, gain: ComplexArray, delay: FloatArray, own: FloatArray, given: FloatArray) -> int:
    """Each path's gain at the frame's end, its delay, its cluster's Doppler and its ray's. Returns their number."""
    status, count = track.status[0], 0
    for index in range(status.clusters):
        cluster = track.clusters[index]
        for ray in range(track.first_ray[index], track.first_ray[index + 1]):
            added = 1
            if cluster.is_fading:
                end = count + _MOST_LINES
                added = lines(track.fading, index, status.time / status.unit, gain[count:end], own[count:end])
            else:
                gain[count], own[count] = cluster.a * track.ray_gain[ray], cluster.doppler
            for path in range(count, count + added):
                if not status.estimating or squared(gain[path]) >= _NOISE_SHARE * min(status.noise, 1.0):
                    gain[count], own[count] = gain[path], own[path] / (2 * math.pi * status.unit)
                    delay[count], given[count] = track.ray_delay[ray], track.ray_doppler[ray]
                    count += 1
    return count


@fixed_kernel
def _report(
    track: Track, tuner: Tuner, cp: int, gain: ComplexArray, columns: FloatArray
) -> tuple[int, float, float, float, float]:
    status, delay, doppler, own = track.status[0], columns[0], columns[1], columns[2]
    count = _list_paths(track, gain, delay, own, doppler)
    strongest, first, whole, shift, outside = 0.0, math.inf if count else 0.0, 1e-30, 0.0, 0.0
    for path in range(count):
        strongest = max(strongest, squared(gain[path]))
    for path in range(count):
        power = squared(gain[path])
        first = min(first, delay[path]) if power >= _FIRST_PATH * strongest else first
        whole, shift = whole + power, shift + power * own[path]
        outside += 0.0 if 0 <= delay[path] - status.origin <= cp else power
        doppler[path] += own[path] + tuner.carrier
        turn = cmath.exp(2j * math.pi * (doppler[path] * delay[path] - own[path] * status.time))
        gain[path] *= turn / (tuner.gain * status.level)
    return count, first, tuner.carrier + shift / whole, outside / whole, status.received_sum / status.noise_sum - 1


def findings(track: Track, tuner: Tuner, cp: int) -> tuple[Paths, float, float, float, float]:
    """The paths as they stand at the frame's end, referred back to its start; the first one's delay; the carrier
    offset; the share of the power that lies outside the prefix; and the SNR, as a ratio."""
    room = max(len(track.ray_gain), MOST_CLUSTERS * _MOST_LINES)
    gain, columns = np.empty(room, complex), np.empty((3, room))
    count, first, carrier, outside, snr = _report(track, tuner, cp, gain, columns)
    order = columns[0, :count].argsort(kind="stable")
    return Paths(gain[order], columns[0][order] - first, columns[1][order]), first, carrier, outside, snr
