"""An axis: its range, its ticks and their labels."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, islice
from math import ceil, floor, log10

from textual_plot import AxisFormatter

_MOST_TICKS = 9
_LEAST_FILL = 0.7


@dataclass(frozen=True)
class Axis(AxisFormatter):
    """On a `log` axis the limits and the data are powers of ten. A `whole` one has ticks at integers only.

    Ticks are whole `step`s from `origin`, which `across` and `upright` choose. They also widen the range a little,
    unless it is `flush`, as that of an image or of bars must be.
    """

    label: str
    low: float
    high: float
    log: bool = False
    whole: bool = False
    flush: bool = False
    step: float = 0.0
    origin: float = 0.0

    def across(self, columns: int) -> "Axis":
        """This axis laid along that many columns."""
        span = self.high - self.low
        margin = 0 if self.flush else span / (columns - 1) / 2
        step = next(self._round_steps(span / min(max(columns / 5.5, 2), _MOST_TICKS)))
        return replace(self, low=self.low - margin, high=self.high + margin, step=step)

    def upright(self, rows: int) -> "Axis":
        """This axis laid up that many rows. Rows are coarse, so where it can it puts each tick on a row's middle."""
        span = self.high - self.low
        if self.step:
            return self
        least = span / min(max((rows - 1) // (1 if self.log else 2), 1), _MOST_TICKS)
        steps = list(islice(self._round_steps(least), 1 if self.log else 2))
        if self.flush:
            return replace(self, step=steps[0])
        # Of the two steps, the one that wastes fewer rows, as long as it gives two ticks or more.
        per_row, step = min(
            (step / floor((rows - 1) * step / span + 1e-9), step)
            for step in steps
            if step == steps[0] or step <= span / 2
        )
        top = self.high if self.log else per_row * round((self.low + self.high) / 2 / per_row + (rows - 1) / 2)
        if span < _LEAST_FILL * per_row * (rows - 1):  # too high a price for even ticks
            top, per_row = self.high, span / (rows - 1)
        return replace(
            self, low=top + (0.5 - rows) * per_row, high=top + 0.5 * per_row, step=step, origin=top * self.log
        )

    def _round_steps(self, least: float) -> Iterator[float]:
        """The round steps from `least` up."""
        if self.log:
            return count(ceil(least))
        least = max(least, 1) if self.whole else least
        steps = (factor * 10.0**power for power in count(floor(log10(least))) for factor in (1, 2, 5))
        return (step for step in steps if step >= least * (1 - 1e-9))

    def get_ticks(self, min_: float, max_: float, max_ticks: int = _MOST_TICKS) -> list[float]:
        first, last = ceil((min_ - self.origin) / self.step), floor((max_ - self.origin) / self.step)
        return [self.origin + index * self.step for index in range(first, last + 1)]

    def get_labels_for_ticks(self, ticks: Sequence[float]) -> list[str]:
        if self.log:
            return [f"1e{tick:.0f}" if tick else "1" for tick in ticks]
        return [f"{tick:.8g}" for tick in ticks]


def decades(label: str, logs: Iterable[float]) -> Axis:
    """A log axis of at least two whole decades around probabilities, given as powers of ten."""
    values = list(logs)
    middle = min(round((min(values) + max(values)) / 2), -1)
    return Axis(label, min(floor(min(values)), middle - 1), max(ceil(max(values)), middle + 1), log=True)
