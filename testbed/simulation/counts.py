"""The running sums of a BER point."""

from dataclasses import dataclass, field

from dsp.metrics.intervals import ErrorTally
from testbed.simulation.results import BerPoint


@dataclass
class Counts:
    """What some blocks gave at one Eb/N0.

    `raw` has the detector's decisions before any feedback, with a trial for each block. With a code, `decoded` has the
    messages, with a trial for each frame, and `codewords` counts whole codewords in place of bits.
    """

    raw: ErrorTally = field(default_factory=ErrorTally)
    iterations: int = 0
    bound_sum: float = 0.0
    decoded: ErrorTally = field(default_factory=ErrorTally)
    codewords: ErrorTally = field(default_factory=ErrorTally)
    passes: int = 0

    @property
    def errors(self) -> ErrorTally:
        """The errors that reach the user."""
        return self.decoded if self.decoded.trials else self.raw

    def merge(self, other: "Counts") -> None:
        self.raw.merge(other.raw)
        self.decoded.merge(other.decoded)
        self.codewords.merge(other.codewords)
        self.iterations += other.iterations
        self.bound_sum += other.bound_sum
        self.passes += other.passes

    def point(self, ebn0_db: float, label: str) -> BerPoint:
        tally, blocks, frames = self.errors, self.raw.trials, self.decoded.trials
        assert tally.ber is not None and tally.ci95 is not None
        return BerPoint(
            label=label,
            ebn0_db=ebn0_db,
            blocks=blocks,
            block_errors=self.raw.failed_trials,
            bits=tally.bits,
            bit_errors=tally.errors,
            ber=tally.ber,
            ber_ci95=tally.ci95,
            standard_error=tally.standard_error,
            bound_ber=None if frames else self.bound_sum / blocks,
            mean_iterations=self.iterations / blocks,
            raw_bits=self.raw.bits,
            raw_bit_errors=self.raw.errors,
            raw_ber=self.raw.ber,
            codewords=self.codewords.bits,
            codeword_errors=self.codewords.errors,
            codeword_error_rate=self.codewords.ber,
            frames=frames,
            frame_errors=self.codewords.failed_trials,
            mean_passes=self.passes / frames if frames else None,
        )
