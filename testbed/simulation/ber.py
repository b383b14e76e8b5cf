"""Monte Carlo BER: known paths, ideal timing, and new paths for each block."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from dsp.arrays import ComplexArray, Labels
from dsp.channel.blocks import taps, through_taps
from dsp.channel.model import ChannelModel
from dsp.constellations import bit_errors
from dsp.metrics.bound import matched_filter_bound
from dsp.metrics.intervals import ErrorTally
from dsp.paths import Paths
from dsp.prior import Prior
from dsp.settings import DetectorSettings
from dsp.waveforms import Waveform
from testbed.scenario import Scenario
from testbed.simulation.engines import Job
from testbed.simulation.pilots import PilotPlan
from testbed.simulation.results import BerPoint

_STREAM = 0x626572  # keeps these draws apart from others made with the same seed
_BATCH_SAMPLES = 1 << 16


@dataclass(frozen=True)
class Setup:
    """All that one BER curve depends on."""

    waveform: Waveform
    channel: ChannelModel
    detector: DetectorSettings
    seed: int
    pilots: PilotPlan | None = None

    @classmethod
    def of(cls, scenario: Scenario) -> "Setup":
        channel = replace(scenario.channel_model(), round_delays=True)
        format, detector = scenario.frame_format(), scenario.receiver_settings().detector
        return cls(format.waveform, channel, detector, scenario.seed, PilotPlan.of(format))

    @property
    def block_bits(self) -> int:
        """Of payload, which pilots are not."""
        symbols = self.waveform.block_length - (self.pilots.format.pilots if self.pilots else 0)
        return symbols * self.waveform.constellation.bits_per_symbol

    @property
    def batch_blocks(self) -> int:
        length, delays = self.waveform.block_length, self.channel.delays
        # Very long or very many delays would otherwise make a batch too large for memory.
        return max(1, _BATCH_SAMPLES // max(length, int(np.ptp(delays)), length * len(delays) // 32))


@dataclass
class Counts:
    """What some blocks gave at one Eb/N0."""

    errors: ErrorTally = field(default_factory=ErrorTally)
    iterations: int = 0
    bound_sum: float = 0.0

    def merge(self, other: "Counts") -> None:
        self.errors.merge(other.errors)
        self.iterations += other.iterations
        self.bound_sum += other.bound_sum

    def point(self, ebn0_db: float, label: str) -> BerPoint:
        tally = self.errors
        assert tally.ber is not None and tally.ci95 is not None
        return BerPoint(
            label=label,
            ebn0_db=ebn0_db,
            blocks=tally.trials,
            block_errors=tally.failed_trials,
            bits=tally.bits,
            bit_errors=tally.errors,
            ber=tally.ber,
            ber_ci95=tally.ci95,
            standard_error=tally.standard_error,
            bound_ber=self.bound_sum / tally.trials,
            mean_iterations=self.iterations / tally.trials,
        )


def _transmit(
    setup: Setup, rng: np.random.Generator, batch: int, blocks: int, delay: int
) -> tuple[Labels, Prior | None, ComplexArray]:
    """Random blocks behind their prefixes, and behind as many earlier blocks as an echo of this `delay` reaches."""
    waveform = setup.waveform
    earlier = -(-max(delay - waveform.cp, 0) // (waveform.cp + waveform.block_length))
    size = len(waveform.constellation.points)
    labels = rng.integers(size, size=(blocks, earlier + 1, waveform.block_length), dtype=np.uint8)
    prior = setup.pilots.insert(labels[:, -1], batch * setup.batch_blocks) if setup.pilots else None
    sent = waveform.add_prefix(waveform.modulate(waveform.constellation.map(labels)))
    return labels[:, -1], prior, sent.reshape(blocks, -1)


def _interference(setup: Setup) -> float:
    """The mean power that a short prefix lets in from the block before, and as much again that it keeps out."""
    waveform, delays = setup.waveform, setup.channel.delays - setup.channel.delays.min()
    return float(2 * setup.channel.powers @ np.clip((delays - waveform.cp) / waveform.block_length, 0, 1))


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
    labels, prior, sent = _transmit(setup, for_bits, batch, blocks, int(paths.delay.max()))
    gains = taps(paths, length)
    faded = through_taps(sent, gains)
    noise = for_noise.standard_normal((blocks, 2 * length), np.float32).view(np.complex64)

    variances = [waveform.noise_variance(ebn0_db) for ebn0_db in ebn0s_db]
    results = []
    for variance, bound in zip(variances, matched_filter_bound(waveform, gains, np.array(variances)), strict=True):
        received = faded + noise * (variance / 2) ** 0.5
        detection = detect_symbols(waveform, received, paths, variance + _interference(setup), setup.detector, prior)
        decided = detection.labels if prior is None else np.where(prior.known, labels, detection.labels)
        counts = Counts(iterations=int(detection.iterations.sum()), bound_sum=float(bound) * blocks)
        counts.errors.add(setup.block_bits, bit_errors(labels, decided))
        results.append(counts)
    return results


def ber_jobs(setup: Setup, ebn0s_db: tuple[float, ...], blocks: int) -> Iterator[Job[list[Counts]]]:
    """Jobs that together run `blocks` blocks. A longer run begins with the blocks of a shorter one."""
    size = setup.batch_blocks
    for batch, done in enumerate(range(0, blocks, size)):
        yield partial(run_batch, setup, ebn0s_db, batch, min(size, blocks - done))
