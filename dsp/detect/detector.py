"""The detectors as stages: blocks, their channel and a prior in, evidence out."""

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray, Labels
from dsp.detect import fixed, plugin
from dsp.detect.advice import check_detector
from dsp.detect.basis import Basis, basis
from dsp.detect.channel import Channel, blocks_in_window
from dsp.detect.diagonals import Diagonals, build, diagonals
from dsp.detect.evidence import Evidence, decide
from dsp.detect.taps import Taps
from dsp.kernels.compile import kernel
from dsp.paths import Paths
from dsp.prior import Prior
from dsp.registry import DETECTORS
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


def detect(
    blocks: ComplexArray, channel: Channel, waveform: Waveform, prior: Prior, settings: DetectorSettings
) -> Evidence:
    """Detect time-domain `blocks` (B, K) of complex64, prefix removed. The channel's power must be of the order of
    1."""
    if isinstance(channel, fixed.FixedChannel) and settings.kind in fixed.DETECTORS:
        return fixed.detect(blocks, channel, waveform, prior, settings)
    entry = DETECTORS[settings.kind]
    return (entry.functions[0] if entry.is_built_in else plugin.detect)(blocks, channel, waveform, prior, settings)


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
def _sparse_channel(transform: Basis, taps: Taps, doppler_taps: int, out: Diagonals) -> float:
    return build(transform, taps, doppler_taps, 0.0, 0.0, out)


def sparse_channel(waveform: Waveform, paths: Paths, doppler_taps: int = 5) -> SparseChannel:
    """The symbol-domain channel Θ H Θ^H of one block, keeping `doppler_taps` (B) bins each side of each path."""
    check_detector(waveform, DetectorSettings("mp", doppler_taps=doppler_taps))
    length = waveform.block_length
    channel = Channel.of_paths(_for_each_block(paths, 1), length, np.zeros(1))
    taps = Taps(length, np.array([len(channel.delays)]), channel.delays, channel.doppler_bins[0], channel.planes[0])
    out = diagonals(length, len(channel.delays))
    left_out = _sparse_channel(basis(waveform), taps, int(doppler_taps), out)
    values = out.values[: out.size[0], :, :length]
    return SparseChannel(out.shift[: out.size[0]].copy(), values[:, 0] + 1j * values[:, 1], left_out)
