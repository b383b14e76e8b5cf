"""Monte Carlo PAPR of blocks without their prefix: at the symbol rate, as in the paper, and as an amplifier sees it."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from dsp.metrics.papr import PaprHistogram, papr_db
from dsp.waveforms import Waveform
from testbed.simulation.engines import Job
from testbed.simulation.pilots import PilotPlan

OVERSAMPLE = 4
"""The usual factor for PAPR: a higher one finds peaks only about 0.1 dB taller."""

_STREAM = 0x70617072  # keeps these draws apart from others made with the same seed
_BATCH_SAMPLES = 1 << 21
"""Enough that a job's work outweighs sending back its two histograms."""
_PIECE_SAMPLES = 1 << 16
"""What is transformed at once: it stays in the processor's cache."""


def _batch_blocks(waveform: Waveform) -> int:
    return max(1, _BATCH_SAMPLES // waveform.block_length)


def run_batch(
    waveform: Waveform, seed: int, batch: int, blocks: int, pilots: PilotPlan | None = None
) -> tuple[PaprHistogram, PaprHistogram]:
    """The PAPRs of `blocks` random blocks, at the symbol rate and oversampled."""
    rng = np.random.default_rng([seed, _STREAM, batch])
    labels = rng.integers(len(waveform.constellation.points), size=(blocks, waveform.block_length), dtype=np.uint8)
    if pilots:
        pilots.insert(labels, batch * _batch_blocks(waveform))
    plain, oversampled = [], []
    for piece in np.array_split(labels, min(blocks, -(-labels.size // _PIECE_SAMPLES))):
        samples = waveform.modulate(waveform.constellation.map(piece))
        plain.append(papr_db(samples))
        oversampled.append(papr_db(samples, OVERSAMPLE))
    histograms = PaprHistogram(), PaprHistogram()
    for histogram, levels in zip(histograms, (plain, oversampled), strict=True):
        histogram.add(np.concatenate(levels))
    return histograms


def papr_jobs(
    waveform: Waveform, seed: int, blocks: int, pilots: PilotPlan | None = None
) -> Iterator[Job[tuple[PaprHistogram, PaprHistogram]]]:
    """Jobs that together run `blocks` blocks."""
    size = _batch_blocks(waveform)
    for batch, done in enumerate(range(0, blocks, size)):
        yield partial(run_batch, waveform, seed, batch, min(size, blocks - done), pilots)
