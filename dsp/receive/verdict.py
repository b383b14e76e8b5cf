"""Whether a frame's errors are the receiver's own doing, judged without the sent bits."""

from typing import NamedTuple

import numpy as np

from dsp.arrays import Labels
from dsp.estimate.estimator import Estimator
from dsp.estimate.wiener import chance_limit
from dsp.receive.decisions import Decisions

_LOST = 2.0
"""A block is lost when the estimate leaves this many times the noise floor unexplained in it, or has that much
error."""
_DEVIATIONS = 4.75
"""Noise alone goes so far in one block in a million, which in a block of under 40 samples is further than `_LOST`."""
_HARMLESS = 0.04
"""A misfit under this share of the signal loses no block. That is for QPSK, 14 dB of SNR, and it is as much less as a
constellation is denser."""
_UNKNOWN = 0.25
"""It is also lost when the estimate's error is this share of the channel's power there."""
_SLIP_SAMPLES, _SLIP_ANGLE, _ABRUPT = 192, 0.6, 10.0
"""With no pilots, decisions can slip by a quarter turn and back, and the estimate follows them. So it counts as lost
where it turns by over this many radians in so many samples, and changes this many times as much as it usually does."""
_TORN, _SHORTEST_PREFIX = 3.5, 8
"""A slip between two blocks leaves each of them fitting, but not the prefix between. That is torn if it has this many
times the misfit that noise and doubt explain, which chance does not give in so many samples or more."""
_ROUGHNESS = 0.02
"""The share of a prefix's power that a sound estimate may miss, as under phase noise."""
_LINES_ALONE = 0.01
"""An estimate whose error is under this share of the noise has too little freedom to slip."""
_MORE_ERRORS, _LEAST_ERRORS = 4.0, 0.03
"""MP has failed in a block when it differs from EP in this many times the symbols that EP doubts, plus this share."""


class Verdict(NamedTuple):
    """Ordered from better to worse. With no pilots, a slip of a quarter turn that lasts shows in the postamble."""

    has_lost_the_end: bool
    lost_blocks: int


def _slips(estimator: Estimator) -> int:
    """How many blocks the estimate turns abruptly in."""
    channel, format = estimator.channel, estimator.frame.format
    lag, envelopes = _SLIP_SAMPLES // channel.grid.spacing, channel.envelopes
    before, after = envelopes[:, :-lag], envelopes[:, lag:]
    after = after * np.exp(-1j * np.angle(np.vecdot(before, after)))[:, None]  # each path's own Doppler shift
    is_slip = abs(np.angle(np.vecdot(before.T, after.T))) > _SLIP_ANGLE
    if not is_slip.any():
        return 0
    change = np.sum(abs(after - before) ** 2, axis=0)
    is_slip &= change > _ABRUPT * np.median(change)
    times = channel.grid.knot_times[:-lag][is_slip] + _SLIP_SAMPLES / 2
    blocks = (times - estimator.starts[0] + format.waveform.cp) // format.block_span
    return len(np.unique(blocks[(blocks >= 0) & (blocks < len(estimator.starts))]))


def _torn_prefixes(estimator: Estimator) -> int:
    format, divergence = estimator.frame.format, estimator.soft.divergence
    if (cp := format.waveform.cp) < _SHORTEST_PREFIX:
        return 0
    blocks = estimator.residual[:, estimator.starts[0] - cp :][:, : len(divergence) * format.block_span]
    prefixes = blocks.reshape(2, len(divergence), -1)[..., :cp]
    misfit, usual = np.einsum("pbt,pbt->b", prefixes, prefixes) / cp, estimator.floor + estimator.error
    misfit[0] *= estimator.frame.extent.has_start  # or it holds the echoes of another window
    if misfit.max() <= _TORN * usual:
        return 0
    doubt = 2 * np.maximum(divergence, np.roll(divergence, 1)) + _ROUGHNESS
    return int(np.count_nonzero(misfit > _TORN * (usual + doubt * estimator.power)))


def judge_channel(estimator: Estimator) -> Verdict:
    verdict = _judge_misfit(estimator)
    if verdict.lost_blocks or estimator.frame.format.pilots or estimator.error < _LINES_ALONE * estimator.floor:
        return verdict
    return Verdict(False, _slips(estimator) or _torn_prefixes(estimator))


def _judge_misfit(estimator: Estimator) -> Verdict:
    floor, power, error, misfits = estimator.floor, estimator.power, estimator.error, estimator.noise.tolist()
    has_lost_the_end = estimator.end_noise > _LOST * max(floor, misfits[-1] + error)
    if not has_lost_the_end and max(misfits) + error <= _LOST * floor and error < _UNKNOWN * min(power.tolist()):
        return Verdict(False, 0)
    noise = estimator.noise + error
    harmless = _HARMLESS * min(4 / len(estimator.frame.format.waveform.constellation.points), 1)
    quiet = estimator.noise <= floor
    usual = floor / (np.median(power[quiet]) + 1e-30) if quiet.any() else floor  # a gain control raises both alike
    by_chance = chance_limit(estimator.frame.format.waveform.block_length, _DEVIATIONS)
    is_lost = noise > np.maximum(max(_LOST, by_chance) * floor, max(harmless, _LOST * min(usual, floor)) * power)
    is_lost |= estimator.error > _UNKNOWN * power
    has_lost_the_end &= estimator.end_noise > harmless * power[-1]
    is_lost[-1] |= has_lost_the_end
    return Verdict(bool(has_lost_the_end), int(np.count_nonzero(is_lost)))


def unconverged_blocks(guide: Decisions, labels: Labels, estimator: Estimator) -> int:
    """How many blocks MP, which decided on these `labels`, got far more wrong than the `guide` did."""
    if not guide.has_detected:
        return 0
    blocks, constellation = np.flatnonzero(guide.is_detected), estimator.frame.format.waveform.constellation
    differing = (guide.labels[blocks] != labels[blocks]).sum(axis=1)
    doubted = estimator.soft.uncertainty[blocks] * len(constellation.points) / 8
    return int(np.count_nonzero(differing > _MORE_ERRORS * doubted + _LEAST_ERRORS * labels.shape[1] + 2))
