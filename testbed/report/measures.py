"""The figures of merit that are drawn as curves, from a run's counts or a simulation's points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from scipy.special import betaincinv

from testbed.report.curves import BerCurve
from testbed.runlog.records import Counts
from testbed.simulation.results import BerPoint

Counted = Counts | BerPoint
Interval = tuple[float, float]
Reading = tuple[float | None, Interval | None]
"""A value and its 95% interval, either of which may be unknown."""

_TAIL = 0.025


@dataclass(frozen=True)
class Measure:
    """`stem` begins the names of its figures' files."""

    stem: str
    title: str
    y_label: str
    caption: str
    read: Callable[[Counted], Reading]

    def curve(self, label: str, x: Sequence[float] | Sequence[str], points: Sequence[Counted]) -> BerCurve:
        readings = [self.read(point) for point in points]
        values, intervals = [value for value, _ in readings], [interval for _, interval in readings]
        return BerCurve(label, x, values, intervals, has_codewords=any(point.codewords for point in points))


def codeword_ci95(point: Counted) -> Interval | None:
    """Clopper and Pearson's interval with the frame as the trial, since its codewords meet one fade.

    It is exact with one codeword in a frame. With more it takes them to fail together, which is the widest case.
    """
    rate, frames = point.codeword_error_rate, point.frames if isinstance(point, BerPoint) else point.frames_received
    if rate is None or not frames:
        return None
    wrong, right = rate * frames, (1 - rate) * frames
    low = betaincinv(wrong, right + 1, _TAIL) if wrong else 0.0
    return float(low), float(betaincinv(wrong + 1, right, 1 - _TAIL) if right else 1.0)


def _raw_ber(point: Counted) -> Reading:
    return (point.raw_ber or None, None) if point.codewords else (point.ber, point.ber_ci95)


BER = Measure(
    "ber",
    "BER",
    "Bit error rate",
    "Bars are 95% intervals, with the frame or block as the trial. A run's BER leaves out missed frames.",
    lambda point: (point.ber, point.ber_ci95),
)
RAW_BER = Measure(
    "raw-ber",
    "Raw BER",
    "Bit error rate before decoding",
    "The detector's decisions, before any feedback from a decoder. A coded point has no interval, and is left out if "
    "it has no errors.",
    _raw_ber,
)
CODEWORD_ERRORS = Measure(
    "codeword-errors",
    "Codeword error rate",
    "Codeword error rate",
    "Over the frames received. Bars are 95% intervals that take a frame's codewords to fail together.",
    lambda point: (point.codeword_error_rate, codeword_ci95(point)),
)
GOODPUT = Measure(
    "goodput",
    "Goodput",
    "Goodput",
    "Information bits delivered intact, over the air time of all frames sent. A frame with no codewords delivers all "
    "of its bits or none.",
    lambda point: (point.goodput_bps if isinstance(point, Counts) else None, None),
)
MEASURES = (BER, RAW_BER, CODEWORD_ERRORS, GOODPUT)
