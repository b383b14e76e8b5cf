"""The detectors as stages: blocks, their channel and a prior in, evidence out."""

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray, Labels
from dsp.detect.alphabet import read_prior, write_evidence
from dsp.detect.block import BlockDetector, block_detector, detect_block
from dsp.detect.channel import Channel, blocks_in_window
from dsp.detect.diagonals import build
from dsp.detect.evidence import Evidence, decide
from dsp.detect.taps import Taps
from dsp.kernels.compile import fixed_kernel, kernel
from dsp.kernels.functions import Signal, read_complex
from dsp.paths import Paths
from dsp.prior import Prior
from dsp.settings import DetectorSettings
from dsp.waveforms import Waveform

_LEAST_NOISE = 1e-6
"""As a share of the channel's power: float32 cannot resolve less."""


@dataclass(frozen=True, eq=False)
class Detection:
    """The decided `labels`, the equalised `symbols` and their error `variances`, all (blocks, K), and the `iterations`
    that each block took."""

    labels: Labels
    symbols: ComplexArray
    iterations: IntArray
    variances: FloatArray


@dataclass(frozen=True, eq=False)
class SparseChannel:
    """H_eff[(p + shifts[d]) mod K, p] = values[d, p]; all else is zero. Truncation drops the power `left_out`."""

    shifts: IntArray
    values: ComplexArray
    left_out: float


@fixed_kernel
def _detect(
    work: BlockDetector,
    blocks: ComplexArray,
    channel: tuple[IntArray, IntArray, Signal, FloatArray],
    prior: tuple[ComplexArray, FloatArray],
    out: tuple[ComplexArray, FloatArray, IntArray],
) -> None:
    (delays, bins, planes, noise), (symbols, variances, iterations) = channel, out
    work.tap_count[0] = len(delays)
    for block in range(len(blocks)):
        read_complex(blocks[block], work.received)
        read_prior(work.beliefs, prior[0][block], prior[1][block])
        taps = Taps(blocks.shape[1], work.tap_count, delays, bins[block], planes[block])
        iterations[block] = detect_block(work, taps, noise[block])
        write_evidence(work.beliefs, symbols[block], variances[block])


def _workspace(waveform: Waveform, settings: DetectorSettings, channel: Channel) -> BlockDetector:
    """With room to spare for taps, so that it serves again when their number changes."""
    return block_detector(waveform, settings, 1 << (len(channel.delays) | 15).bit_length())


def detect(
    blocks: ComplexArray, channel: Channel, waveform: Waveform, prior: Prior, settings: DetectorSettings
) -> Evidence:
    """Detect time-domain `blocks` (B, K) of complex64, prefix removed. The channel's power must be of the order of
    1."""
    out = Evidence.empty(*blocks.shape)
    _detect(
        _workspace(waveform, settings, channel),
        blocks,
        (channel.delays, channel.doppler_bins, channel.planes, channel.noise_variance),
        (prior.mean, prior.variance),
        (out.symbols, out.variances, out.iterations),
    )
    return out


def _for_each_block(paths: Paths, blocks: int) -> Paths:
    shape = blocks, len(paths)
    gain, delay = np.broadcast_to(paths.gain, shape), np.broadcast_to(paths.delay, shape)
    doppler = np.broadcast_to(paths.doppler, shape)
    if not all(np.isfinite(values).all() for values in (gain, delay, doppler)):
        raise ValueError("a path's gain, delay or Doppler is not a finite number")
    if not np.allclose(delay, np.rint(delay), rtol=0, atol=1e-6):
        raise ValueError("the block model needs path delays in whole samples: round them")
    return Paths(gain, delay, doppler)


def _checked(prior: Prior | None, shape: tuple[int, ...]) -> Prior:
    if prior is None:
        return Prior.none(*shape)
    if not np.shape(prior.mean) == np.shape(prior.variance) == shape:
        raise ValueError(f"the prior's mean and variance must have the shape of received, {shape}")
    if not (np.isfinite(prior.mean).all() and np.all((prior.variance >= 0) & (prior.variance <= 1))):
        raise ValueError("the prior's means must be finite, and its variances from 0 to 1")
    return Prior(np.array(prior.mean, np.complex64, order="C"), np.array(prior.variance, np.float32, order="C"))


def detect_symbols(
    waveform: Waveform,
    received: ComplexArray,
    paths: Paths,
    noise_variance: float,
    settings: DetectorSettings | None = None,
    prior: Prior | None = None,
) -> Detection:
    """Detect time-domain blocks (blocks, K), prefix removed, that came through `paths`: (P,) or (blocks, P).

    A block that holds NaN gets arbitrary labels and does not affect the others.
    """
    received, length = np.atleast_2d(received), waveform.block_length
    if received.ndim != 2 or received.shape[1] != length:
        raise ValueError(f"received must have shape (blocks, {length}), not {received.shape}")
    if not 0 <= noise_variance < math.inf:
        raise ValueError(f"noise_variance must be finite and not negative, not {noise_variance}")
    paths, prior = _for_each_block(paths, len(received)), _checked(prior, received.shape)
    level = np.sqrt((np.abs(paths.gain) ** 2).sum(axis=1, keepdims=True) + noise_variance + 1e-300)
    noise = np.maximum(noise_variance / level[:, 0] ** 2, _LEAST_NOISE).astype(float)
    blocks, gain = (received / level).astype(np.complex64, order="C"), paths.gain / level
    evidence, count = Evidence.empty(*blocks.shape), blocks_in_window(len(np.unique(paths.delay)), length)
    for window in (slice(at, at + count) for at in range(0, len(blocks), count)):
        own = Paths(gain[window], paths.delay[window], paths.doppler[window])
        channel = Channel.of_paths(own, length, noise[window])
        evidence[window] = detect(blocks[window], channel, waveform, prior[window], settings or DetectorSettings())
    labels = decide(evidence, prior, waveform.constellation)
    return Detection(labels, evidence.symbols, evidence.iterations, evidence.variances)


@kernel
def _sparse_channel(work: BlockDetector, taps: Taps) -> float:
    return build(work.basis, taps, work.tuning.doppler_taps, 0.0, work.diagonals)


def sparse_channel(waveform: Waveform, paths: Paths, doppler_taps: int = 5) -> SparseChannel:
    """The symbol-domain channel Θ H Θ^H of one block, keeping `doppler_taps` (B) bins each side of each path."""
    length = waveform.block_length
    channel = Channel.of_paths(_for_each_block(paths, 1), length, np.zeros(1))
    work = _workspace(waveform, DetectorSettings(doppler_taps=doppler_taps), channel)
    taps = Taps(length, np.array([len(channel.delays)]), channel.delays, channel.doppler_bins[0], channel.planes[0])
    left_out = _sparse_channel(work, taps)
    count = work.diagonals.size[0]
    values = work.diagonals.values[:count, :, :length]
    return SparseChannel(work.diagonals.shift[:count].copy(), values[:, 0] + 1j * values[:, 1], left_out)
