"""A finished track, put in the user's terms."""

import math

import numpy as np

from dsp.paths import Paths
from dsp.receive.fading import lines
from dsp.receive.sampler import Tuner
from dsp.receive.track import Track

_NOISE_SHARE = 0.005
"""A cluster that ends the frame under this share of the noise was a false alarm."""
_FIRST_PATH = 0.02
"""Delays are counted from the first path with at least this share of the strongest one's power."""


def findings(track: Track, tuner: Tuner, cp: int) -> tuple[Paths, int, float, float]:
    """The paths as they stand at the frame's end, referred back to its start; the first one's delay; the carrier
    offset; and the share of the power that lies outside the prefix."""
    count, origin, estimating, _, unit, time, noise, _, level, _, _ = track.status[0].item()
    if count == 0:
        return Paths(np.empty(0, complex), np.empty(0), np.empty(0)), 0, tuner.carrier, 0.0
    clusters, rays = track.clusters[:count], track.first_ray[count]
    gain, own, delay = clusters["a"], clusters["doppler"], track.ray_delay[:rays]
    given = 0.0 if estimating else track.ray_doppler[:rays]
    if not estimating:
        gain, own = gain * track.ray_gain[:rays], own.repeat(rays)
    elif (fading := clusters["is_fading"]).any():
        split = [lines(track.fading, index, time / unit) for index in np.flatnonzero(fading)]
        gain = np.concatenate([gain[~fading], *(part[0] for part in split)])
        own = np.concatenate([own[~fading], *(part[1] for part in split)])
        delay = np.concatenate([delay[~fading], delay[fading].repeat([len(part[0]) for part in split])])
    own, power = own / (2 * math.pi * unit), gain.real**2 + gain.imag**2
    if estimating:
        real = power >= min(_NOISE_SHARE * noise, power.max())
        gain, own, delay, power = gain[real], own[real], delay[real], power[real]
    doppler, whole = own + (given + tuner.carrier), power.sum() + 1e-30
    gain = gain * np.exp(2j * np.pi * (doppler * delay - own * time)) / (tuner.gain * level)
    first, order = int(delay[power >= _FIRST_PATH * power.max()].min()), delay.argsort(kind="stable")
    paths = Paths(gain[order], delay[order] - float(first), doppler[order])
    outside = (delay < origin) | (delay > origin + cp)
    return paths, first, tuner.carrier + float(power @ own / whole), float(power @ outside / whole)
