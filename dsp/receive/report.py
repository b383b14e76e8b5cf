"""A detected frame's channel, put in the user's terms."""

import cmath
import math
from typing import NamedTuple

from dsp.arrays import ComplexArray, FloatArray
from dsp.estimate.estimator import ChannelKnowledge
from dsp.estimate.lines import FAINTEST, fit_paths
from dsp.kernels.compile import brief_kernel
from dsp.kernels.functions import squared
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


@brief_kernel
def _mean_doppler(gain: ComplexArray, doppler: FloatArray) -> float:
    weighted, whole = 0.0, 1e-30
    for path in range(len(gain)):
        weighted, whole = weighted + squared(gain[path]) * doppler[path], whole + squared(gain[path])
    return weighted / whole


@brief_kernel
def _as_received(gain: ComplexArray, delay: FloatArray, doppler: FloatArray, carrier: float, scale: float) -> float:
    """Put the carrier and the level back into paths that are in order of delay, and count their delays from the first
    that matters. Returns that one's delay."""
    strongest, first = 0.0, 0.0
    for path in range(len(gain)):
        strongest = max(strongest, squared(gain[path]))
    for path in range(len(gain) - 1, -1, -1):
        first = delay[path] if squared(gain[path]) >= _FIRST_PATH * strongest else first
    for path in range(len(gain)):
        gain[path] *= scale * cmath.exp(2j * math.pi * carrier * delay[path])
        delay[path], doppler[path] = delay[path] - first, doppler[path] + carrier
    return first


def channel_report(estimator: ChannelKnowledge, sync: SyncState) -> ChannelReport:
    lead, noise = estimator.frame.lead, estimator.noise.tolist()
    paths = fit_paths(estimator.channel, FAINTEST * min(estimator.floor, 1.0), lead)
    shared = paths if estimator.shared is None else fit_paths(estimator.shared, _SHARED_LINES, lead)
    carrier_offset = sync.carrier + _mean_doppler(shared.gain, shared.doppler)
    first = _as_received(paths.gain, paths.delay, paths.doppler, sync.carrier, 1 / sync.gain)
    snr = sum(estimator.power.tolist()) / (sum(noise) + estimator.spill * len(noise))
    return ChannelReport(paths, first, carrier_offset, 10 * math.log10(max(snr, _LOWEST_SNR)))
