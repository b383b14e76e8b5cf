"""Monte Carlo BER: known paths, ideal timing and, with no code, new paths for each block."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from dsp.arrays import ComplexArray, Labels
from dsp.channel.blocks import taps, through_taps
from dsp.constellations import bit_errors
from dsp.metrics.bound import matched_filter_bound
from dsp.paths import Paths
from dsp.prior import Prior
from testbed.simulation.coded import frame_jobs
from testbed.simulation.counts import Counts
from testbed.simulation.engines import Job
from testbed.simulation.setup import Setup

_STREAM = 0x626572  # keeps these draws apart from others made with the same seed


def _transmit(
    setup: Setup, rng: np.random.Generator, batch: int, blocks: int
) -> tuple[Labels, Prior | None, ComplexArray]:
    """Random blocks behind their prefixes, and behind as many earlier blocks as an echo reaches."""
    waveform = setup.waveform
    size = len(waveform.constellation.points)
    labels = rng.integers(size, size=(blocks, setup.earlier_blocks + 1, waveform.block_length), dtype=np.uint8)
    prior = setup.pilots.insert(labels[:, -1], batch * setup.batch_blocks) if setup.pilots else None
    sent = waveform.add_prefix(waveform.modulate(waveform.constellation.map(labels)))
    return labels[:, -1], prior, sent.reshape(blocks, -1)


def run_batch(setup: Setup, ebn0s_db: tuple[float, ...], batch: int, blocks: int) -> list[Counts]:
    """The first `blocks` blocks of batch number `batch`, at each Eb/N0.

    Paths and noise depend on neither the waveform's kind, the constellation, the detector nor Eb/N0, so curves that
    share a seed and a block length compare in pairs.
    """
    from dsp.detect.detector import detect_symbols  # Numba, which a cluster's client does without

    waveform, length = setup.waveform, setup.waveform.block_length
    for_paths, for_noise, for_bits = np.random.default_rng([setup.seed, _STREAM, batch]).spawn(3)
    drawn = setup.channel.draw(for_paths, setup.batch_blocks)
    # Ideal timing puts the block's start on the first arrival.
    paths = Paths(drawn.gain[:blocks], drawn.delay[:blocks] - drawn.delay.min(), drawn.doppler[:blocks])
    labels, prior, sent = _transmit(setup, for_bits, batch, blocks)
    gains = taps(paths, length)
    faded = through_taps(sent, gains)
    noise = for_noise.standard_normal((blocks, 2 * length), np.float32).view(np.complex64)

    variances = [waveform.noise_variance(ebn0_db) for ebn0_db in ebn0s_db]
    results = []
    for variance, bound in zip(variances, matched_filter_bound(waveform, gains, np.array(variances)), strict=True):
        received = faded + noise * (variance / 2) ** 0.5
        detection = detect_symbols(waveform, received, paths, variance + setup.interference, setup.detector, prior)
        decided = detection.labels if prior is None else np.where(prior.known, labels, detection.labels)
        counts = Counts(iterations=int(detection.iterations.sum()), bound_sum=float(bound) * blocks)
        counts.raw.add(setup.block_bits, bit_errors(labels, decided))
        results.append(counts)
    return results


def ber_jobs(setup: Setup, ebn0s_db: tuple[float, ...], blocks: int) -> Iterator[Job[list[Counts]]]:
    """Jobs that together run `blocks` blocks. A longer run begins with the blocks of a shorter one."""
    if setup.coded_format:
        yield from frame_jobs(setup, ebn0s_db, blocks)
        return
    size = setup.batch_blocks
    for batch, done in enumerate(range(0, blocks, size)):
        yield partial(run_batch, setup, ebn0s_db, batch, min(size, blocks - done))
