"""Bit error rates, with intervals that allow for errors coming in bursts."""

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import IntArray

_TAIL = 0.025
"""What a 95% interval leaves out on each side."""
_LEAST_VARIANCE = 1e-9
"""Keeps the gamma distribution defined when no bit, or every bit, is wrong."""


@dataclass
class ErrorTally:
    """Running sums over trials. A trial is whatever fades as one: a frame or, in an uncoded simulation, a block.

    The sums are whole numbers, so tallies merge to the same result in any order.

    >>> tally = ErrorTally()
    >>> tally.add(512, np.array([0, 0, 64, 0]))
    >>> tally.ber, tally.failed_trials
    (0.03125, 1)
    """

    trials: int = 0
    failed_trials: int = 0
    bits: int = 0
    errors: int = 0
    most_errors: int = 0
    bits_squared: int = 0
    errors_squared: int = 0
    bits_by_errors: int = 0

    def add(self, bits: int, errors: int | IntArray) -> None:
        """Count one trial of `bits` bits, or one for each element of `errors`."""
        counts = np.ravel(errors).tolist()
        bits, total = int(bits), sum(counts)
        if not counts or not bits:
            return
        self.trials += len(counts)
        self.failed_trials += len(counts) - counts.count(0)
        self.bits += bits * len(counts)
        self.errors += total
        self.most_errors = max(self.most_errors, *counts)
        self.bits_squared += bits * bits * len(counts)
        self.errors_squared += sum(count * count for count in counts)
        self.bits_by_errors += bits * total

    def merge(self, other: "ErrorTally") -> None:
        """Count the trials of `other` too."""
        for name, theirs in vars(other).items():
            ours = getattr(self, name)
            setattr(self, name, max(ours, theirs) if name == "most_errors" else ours + theirs)

    @property
    def ber(self) -> float | None:
        """None until there are bits."""
        return self.errors / self.bits if self.bits else None

    @property
    def standard_error(self) -> float | None:
        """Of `ber`, from the scatter between trials. None until there are two."""
        return math.sqrt(self._variance()) / self.bits if self.trials > 1 else None

    @property
    def ci95(self) -> tuple[float, float] | None:
        """A 95% interval for the BER, or None until there are bits.

        The error count is taken as gamma distributed, with the variance seen between trials. In fading, much of the
        BER comes from rare trials that a short run has not met, so the upper limit is that of a run with one more bad
        trial. With no errors that trial is a total loss, half of its bits wrong, which gives 1.84 / trials; it shrinks
        towards the worst trial seen as failures grow many and no single one dominates.
        """
        if not self.bits:
            return None
        if self.trials == 1:
            return 0.0, 1.0
        from scipy import special  # slow to import, and most importers never get here

        # Student's correction for a variance that is itself estimated.
        tail = float(special.ndtr(special.stdtrit(self.trials - 1, _TAIL))) if self.errors else _TAIL
        variance = max(self._variance(), self.errors * (1 - self.errors / self.bits), _LEAST_VARIANCE)
        low = 0.0
        if self.errors:
            low = special.gammaincinv(self.errors**2 / variance, tail) * variance / self.errors
        unseen = self._unseen_burst()
        count, variance = self.errors + unseen, variance + unseen**2
        high = special.gammainccinv(count**2 / variance, tail) * variance / count
        return float(low / self.bits), float(min(high / self.bits, 1.0))

    def _variance(self) -> float:
        """Of the total error count: Σ (errors − ber · bits)² with Bessel's factor, exact up to the last division."""
        scatter = (
            self.errors_squared * self.bits**2
            - 2 * self.bits_by_errors * self.errors * self.bits
            + self.bits_squared * self.errors**2
        )
        return scatter * self.trials / (self.bits**2 * (self.trials - 1))

    def _unseen_burst(self) -> float:
        """By how many errors a trial that is yet to come may exceed the mean."""
        mean = self.errors / self.trials
        worst_seen = max(self.most_errors - mean, 1.0)
        total_loss = max(self.bits / self.trials / 2 - mean, worst_seen)
        # How many trials like the worst the scatter amounts to: near 1 if the tail is heavy.
        effective_bursts = self._variance() / worst_seen**2
        # A geometric mean of the two. The weight is an empirical rule, held to its coverage by the tests.
        weight = max(1 / math.sqrt(self.failed_trials + 1), 1 / (effective_bursts + 1))
        return worst_seen * (total_loss / worst_seen) ** weight
