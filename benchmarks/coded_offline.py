"""What the benchmarks of the coded link share: a run's frames through the whole receiver, and their curves."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from offline import on_air

from dsp.receive.receiver import Receiver
from dsp.receive.results import ReceivedFrame
from dsp.receive.scoring import score
from testbed.report.curves import EBN0_LABEL
from testbed.scenario import Scenario


@dataclass(frozen=True)
class Point:
    """`passes` has, for each frame that was received whole and right, how many turbo passes it took."""

    ebn0_db: float
    frames: int
    missed: int
    passes: np.ndarray

    def errors(self, most_passes: float = np.inf) -> int:
        """Frames that were missed, or were still wrong after this many passes."""
        return self.frames - int(np.count_nonzero(self.passes <= most_passes))


def measure(scenario: Scenario, frames: int) -> Point:
    """The scenario's frames must each hold one codeword, so that a frame error is a codeword error."""
    format, model, received, passes = scenario.frame_format(), scenario.channel_model(), 0, []
    assert format.codewords == 1

    def count(outcomes: list) -> None:
        nonlocal received
        for frame in outcomes:
            if isinstance(frame, ReceivedFrame):
                received += 1
                if not score(frame, scenario.seed).codeword_errors:
                    passes.append(frame.decoded.passes)

    with Receiver(
        format,
        scenario.receiver_settings(),
        true_paths=lambda number, _: model.paths(scenario.seed, number, format.length),
    ) as receiver:
        for samples in on_air(scenario, frames):
            count(receiver.push(samples))
        count(receiver.flush())
    return Point(scenario.channel.ebn0_db, frames, frames - received, np.array(passes))


def rates(points: list[Point], most_passes: float = np.inf) -> np.ndarray:
    return np.array([point.errors(most_passes) / point.frames for point in points])


def level_db(points: list[Point], rate: float, most_passes: float = np.inf) -> float:
    """Where the curve first falls to `rate`, or NaN. A point with no errors counts as half of one."""
    logs = np.log(np.maximum(rates(points, most_passes), [0.5 / point.frames for point in points]))
    after = int(np.argmax(logs <= np.log(rate)))
    if not after:
        return np.nan
    return float(np.interp(np.log(rate), logs[[after, after - 1]], [points[after].ebn0_db, points[after - 1].ebn0_db]))


def draw(axes: Axes, points: list[Point], most_passes: float = np.inf, **style: object) -> None:
    """Points with no errors are left out."""
    shares = rates(points, most_passes)
    axes.semilogy([point.ebn0_db for point in points], np.where(shares > 0, shares, np.nan), **style)
    axes.set(xlabel=EBN0_LABEL, ylabel="Codeword error rate")
