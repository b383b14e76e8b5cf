"""A speed that changes within a frame, measured with no decisions.

A block's prefix is a copy of its end, K symbols on, so the phase between the two is 2π·K times the paths' mean Doppler
shift. A polyline through those phases is the shift's course over the frame.
"""

from dataclasses import replace

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.estimate.tracker.track import Track
from dsp.frame.layout import FrameFormat
from dsp.kernels.functions import Signal
from dsp.sync.sampler import SyncState
from dsp.sync.warp import Warp

_BLOCKS_A_PIECE, _MOST_PIECES = 4, 64
"""A shorter piece of the polyline would follow the noise."""
_MARGIN, _MARGIN_A_PIECE = 5.0, 3.0
"""What a course must gain in log-likelihood over a steady speed. Noise gives it about 0.5 for each piece."""
_LEAST_COHERENCE = 0.6
"""Of the correlations along a course. Paths whose speeds lie far apart leave less, and have no mean to follow."""
_LEAST_TURN = 0.1
"""In radians from a prefix to its copy: the channel estimate follows a smaller change by itself."""


def _prefix_correlations(signal: Signal, lead: int, format: FrameFormat, track: Track) -> ComplexArray:
    """For each block, with every sample weighed by the share of the paths' power that brings the prefix to it."""
    cp, length, count = format.waveform.cp, format.waveform.block_length, track.status["clusters"][0]
    delays = track.delay[:count]
    weights = np.convolve(np.bincount(delays - delays.min(), track.clusters["strength"][:count]), np.ones(cp))
    starts = lead + format.training.length + delays.min() + format.block_span * np.arange(format.data_blocks)
    times, samples = starts[:, None] + np.arange(len(weights)), signal[0] + 1j * signal[1]
    return (samples[times + length] * samples[times].conj()) @ weights


def _polyline(pieces: int, blocks: int, at: FloatArray) -> FloatArray:
    """A basis for lines that bend at even steps across the blocks, and run straight on outside them."""
    bends = np.arange(1, pieces) * (blocks - 1) / pieces
    return np.column_stack([np.ones(len(at)), at, np.maximum(at[:, None] - bends, 0)])


def _course(correlations: ComplexArray, at: FloatArray) -> FloatArray | None:
    """Their phase `at` these times, in blocks, or None if they show no change."""
    count, size = len(correlations), abs(correlations)
    rough = np.unwrap(np.angle(np.convolve(correlations, [1, 2, 1])[1:-1]))
    phases = rough + np.angle(correlations * np.exp(-1j * rough))
    # Silence or a burst in one block must not outweigh the others.
    correlations = correlations / np.maximum(size, np.median(size) + 1e-30)
    weights, energy = abs(correlations), float(np.sum(abs(correlations) ** 2)) + 1e-30

    def coherence(course: FloatArray | float) -> float:
        return float(abs(np.sum(correlations * np.exp(-1j * course))) ** 2 / (count * energy))

    def log_likelihood(course: FloatArray | float) -> float:
        return -count * float(np.log(1 - coherence(course) + 1e-6))

    best, most, pieces = None, log_likelihood(0.0) + _MARGIN, 1
    while pieces <= min(count // _BLOCKS_A_PIECE, _MOST_PIECES):
        basis = _polyline(pieces, count, np.arange(count, dtype=float))
        fit = np.linalg.lstsq(basis * weights[:, None], phases * weights)[0]
        score = log_likelihood(basis @ fit) - _MARGIN_A_PIECE * pieces
        if score > most and coherence(basis @ fit) > _LEAST_COHERENCE and np.ptp(basis @ fit) > _LEAST_TURN:
            best, most = _polyline(pieces, count, at) @ fit, score
        pieces += max(pieces // 2, 1)
    return best


def with_acceleration(
    warp: Warp, signal: Signal, lead: int, format: FrameFormat, sync: SyncState, track: Track
) -> Warp | None:
    """`warp` with the change in speed that a frame shows once it has been resampled by it, if it shows any.

    The speed in the middle of the pilot stays as it was.
    """
    if not format.waveform.cp or not track.status["clusters"][0]:
        return None
    training, length = format.training, format.waveform.block_length
    times = np.linspace(training.pilot_middle, format.length, 2 * format.data_blocks + 2)
    at = (times - training.length) / format.block_span - 0.5
    phases = _course(_prefix_correlations(signal, lead, format, track), at)
    if phases is None:
        return None
    shifts = (phases - phases[0]) / (2 * np.pi * length)
    cycles = np.concatenate([[0], np.cumsum((shifts[1:] + shifts[:-1]) / 2 * np.diff(times))])
    return replace(warp, times=sync.start + times * sync.step, cycles=cycles)
