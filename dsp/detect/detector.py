"""Detection of blocks whose paths are known, and the sparse symbol-domain channel, as arrays."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray, Labels
from dsp.detect.alphabet import decide
from dsp.detect.block import BlockDetector, block_detector, detect_block
from dsp.detect.diagonals import build
from dsp.detect.taps import Taps, add_path
from dsp.kernels.compile import kernel, routine
from dsp.paths import Paths
from dsp.settings import DetectorSettings
from dsp.waveforms import Waveform

_LEAST_NOISE = 1e-6
"""As a share of the channel's power: float32 cannot resolve less."""


@dataclass(frozen=True, eq=False)
class Detection:
    """The decided `labels` and the equalised `symbols`, (blocks, K), and the `iterations` that each block took."""

    labels: Labels
    symbols: ComplexArray
    iterations: IntArray


@dataclass(frozen=True, eq=False)
class SparseChannel:
    """H_eff[(p + shifts[d]) mod K, p] = values[d, p]; all else is zero. Truncation drops the power `left_out`."""

    shifts: IntArray
    values: ComplexArray
    left_out: float


@routine
def _set_paths(channel: Taps, gain: ComplexArray, delay: IntArray, doppler: FloatArray) -> None:
    channel.size[0] = 0
    for path in range(len(gain)):
        turn = cmath.exp(2j * math.pi * doppler[path] * ((channel.length - 1) / 2 - delay[path]))
        add_path(channel, delay[path], doppler[path], gain[path] * turn, 0j, 0j)


@kernel
def _detect(
    work: BlockDetector,
    received: ComplexArray,
    paths: tuple[ComplexArray, IntArray, FloatArray],
    noise: FloatArray,
    out: tuple[Labels, ComplexArray, IntArray],
) -> None:
    labels, symbols, iterations = out
    for block in range(len(received)):
        for t in range(received.shape[1]):
            work.received[0, t], work.received[1, t] = received[block, t].real, received[block, t].imag
        _set_paths(work.channel, paths[0][block], paths[1][block], paths[2][block])
        iterations[block] = detect_block(work, work.tuning, noise[block])[0]
        decide(work.alphabet, work.evidence, labels[block], symbols[block])


@kernel
def _sparse_channel(work: BlockDetector, gain: ComplexArray, delay: IntArray, doppler: FloatArray) -> float:
    _set_paths(work.channel, gain, delay, doppler)
    return build(work.basis, work.channel, work.tuning.doppler_taps, 0.0, work.diagonals)


def _path_arrays(paths: Paths, blocks: int) -> tuple[ComplexArray, IntArray, FloatArray]:
    gain, delay, doppler = (np.broadcast_to(a, (blocks, len(paths))) for a in (paths.gain, paths.delay, paths.doppler))
    if not all(np.isfinite(values).all() for values in (gain, delay, doppler)):
        raise ValueError("a path's gain, delay or Doppler is not a finite number")
    if not np.allclose(delay, np.rint(delay), rtol=0, atol=1e-6):
        raise ValueError("the block model needs path delays in whole samples: round them")
    return gain.astype(complex, order="C"), np.rint(delay).astype(np.int64, order="C"), doppler.astype(float, order="C")


def detect_symbols(
    waveform: Waveform,
    received: ComplexArray,
    paths: Paths,
    noise_variance: float,
    settings: DetectorSettings | None = None,
) -> Detection:
    """Detect time-domain blocks (blocks, K), prefix removed, that came through `paths`: (P,) or (blocks, P).

    A block that holds NaN gets arbitrary labels and does not affect the others.
    """
    received = np.atleast_2d(received)
    if received.ndim != 2 or received.shape[1] != waveform.block_length:
        raise ValueError(f"received must have shape (blocks, {waveform.block_length}), not {received.shape}")
    if not 0 <= noise_variance < math.inf:
        raise ValueError(f"noise_variance must be finite and not negative, not {noise_variance}")
    gain, delay, doppler = _path_arrays(paths, len(received))
    level = np.sqrt((np.abs(gain) ** 2).sum(axis=1, keepdims=True) + noise_variance + 1e-300)
    noise = np.maximum(noise_variance / level[:, 0] ** 2, _LEAST_NOISE)
    out = np.empty(received.shape, np.uint8), np.empty(received.shape, np.complex64), np.empty(len(received), np.int64)
    work = block_detector(waveform, settings or DetectorSettings(), len(paths))
    _detect(work, (received / level).astype(np.complex64, order="C"), (gain / level, delay, doppler), noise, out)
    return Detection(*out)


def sparse_channel(waveform: Waveform, paths: Paths, doppler_taps: int = 5) -> SparseChannel:
    """The symbol-domain channel Θ H Θ^H of one block, keeping `doppler_taps` (B) bins each side of each path."""
    work = block_detector(waveform, DetectorSettings(doppler_taps=doppler_taps), len(paths))
    gain, delay, doppler = _path_arrays(paths, 1)
    left_out = _sparse_channel(work, gain[0], delay[0], doppler[0])
    count = work.diagonals.size[0]
    values = work.diagonals.values[:count, :, : waveform.block_length]
    return SparseChannel(work.diagonals.shift[:count].copy(), values[:, 0] + 1j * values[:, 1], left_out)
