"""A detected frame's channel, put in the user's terms."""

import math
from typing import NamedTuple

import numpy as np

from dsp.estimate.estimator import Estimator
from dsp.estimate.lines import FAINTEST, fit_paths
from dsp.paths import Paths
from dsp.sync.sampler import SyncState

_FIRST_PATH = 0.02
"""Delays are counted from the first path with at least this share of the strongest one's power."""
_SHARED_LINES = 0.05
"""What the radios add to injected paths is described by its lines of at least this power."""
_LOWEST_SNR = 1e-3


class ChannelReport(NamedTuple):
    """`first_delay` is that of the first path after the strongest. The rest is as in `ReceivedFrame`."""

    paths: Paths
    first_delay: float
    carrier_offset: float
    snr_db: float


def _mean_doppler(paths: Paths) -> float:
    power = abs(paths.gain) ** 2
    return float(power @ paths.doppler / (power.sum() + 1e-30))


def channel_report(estimator: Estimator, sync: SyncState) -> ChannelReport:
    lead = estimator.frame.lead
    paths = fit_paths(estimator.channel, FAINTEST * min(estimator.floor, 1.0), lead)
    shared = paths if estimator.shared is None else fit_paths(estimator.shared, _SHARED_LINES, lead)
    size = abs(paths.gain)
    first = float(paths.delay[(size >= _FIRST_PATH**0.5 * size.max()).argmax()]) if len(paths) else 0.0
    gain = paths.gain * np.exp(2j * np.pi * sync.carrier * paths.delay) / sync.gain
    snr = estimator.power.sum() / (estimator.noise.sum() + estimator.spill * len(estimator.noise))
    return ChannelReport(
        Paths(gain, paths.delay - first, paths.doppler + sync.carrier),
        first,
        sync.carrier + _mean_doppler(shared),
        10 * math.log10(max(snr, _LOWEST_SNR)),
    )
