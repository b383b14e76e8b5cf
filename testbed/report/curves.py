"""Curves of error rates and goodput, and PAPR distributions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.markers import CARETDOWN
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from testbed.report.style import line_style, plain

EBN0_LABEL = "$E_b/N_0$ (dB)"
_GROUP_WIDTH = 0.4
"""Of the space between two names on an axis, the share that their points take."""
_CHARACTERS_ACROSS = 50
_RING: dict[str, Any] = {"marker": "o", "markersize": 11, "mfc": "none", "mec": "black", "mew": 0.7, "ls": "none"}


@dataclass(frozen=True)
class BerCurve:
    """BER, or another measure, against numbers or against names. None stands for a point where it is unknown.

    Curves that share a `colour` index, such as one waveform under two detectors, differ by their `dash` index.
    `flagged` marks the points that hold frames which RX does not trust. `bound` is the matched-filter bound at each.
    """

    label: str
    x: Sequence[float] | Sequence[str]
    ber: Sequence[float | None]
    ci95: Sequence[Sequence[float] | None]
    colour: int | None = None
    dash: int | None = None
    flagged: Sequence[bool] = ()
    has_codewords: bool = False
    bound: tuple[float, ...] = ()

    @property
    def is_known(self) -> bool:
        return any(value is not None for value in self.ber)


@dataclass(frozen=True)
class Bound:
    """A line from theory."""

    label: str
    x: Sequence[float]
    ber: Sequence[float]
    colour: int | None = None


@dataclass(frozen=True)
class PaprCurve:
    """The share of blocks whose PAPR exceeds each level."""

    label: str
    levels_db: ArrayLike
    exceeded: ArrayLike
    colour: int | None = None
    dash: int | None = None


def draw_ber(
    axes: Axes,
    curves: Sequence[BerCurve],
    bounds: Sequence[Bound] = (),
    x_label: str = EBN0_LABEL,
    y_label: str = "Bit error rate",
) -> None:
    """Points with their 95% intervals. One with no errors is an arrow down from its upper limit, and is not joined."""
    levels = []
    for curve, x, style in _placed(curves):
        order = np.argsort(x)
        x, ber = x[order], np.array(curve.ber, float)[order]
        low, high = np.array([ci95 or (np.nan, np.nan) for ci95 in curve.ci95], float).reshape(-1, 2)[order].T
        seen, clean = ber > 0, ber == 0
        axes.plot(x, np.where(seen, ber, np.nan), label=curve.label, **style)
        reach = np.maximum([ber - low, high - ber], 0)
        axes.errorbar(x[seen], ber[seen], reach[:, seen], fmt="none", color=style["color"], capsize=2, elinewidth=0.7)
        if clean.any():
            axes.errorbar(x[clean], high[clean], high[clean] / 2, uplims=True, fmt="_", color=style["color"], lw=0.7)
        if any(curve.flagged):
            ringed = np.array(curve.flagged)[order]
            axes.plot(x[ringed], np.where(clean, high, ber)[ringed], **_RING)
        levels += [*ber[seen], *(ber[seen] / 2), *high[seen | clean], *(high[clean] / 3)]
    for index, bound in enumerate(bounds):
        shade = "black" if len(bounds) == 1 else line_style(index if bound.colour is None else bound.colour)["color"]
        axes.plot(bound.x, bound.ber, label=bound.label, color=shade, linestyle=":", linewidth=1)
    if any(0 in curve.ber for curve in curves):
        axes.plot([], [], "k", marker=CARETDOWN, linestyle="none", label="no errors: 95% limit")
    if any(any(curve.flagged) for curve in curves):
        axes.plot([], [], label="channel lost, or MP not converged", **_RING)
    log_axis(axes, levels, y_label)
    _label_x(axes, curves, x_label)


def draw_goodput(axes: Axes, curves: Sequence[BerCurve], x_label: str) -> None:
    """The curves' values are in bit/s."""
    scale, unit = bit_rate_unit(max((value or 0.0 for curve in curves for value in curve.ber), default=0.0))
    for curve, x, style in _placed(curves):
        order = np.argsort(x)
        axes.plot(x[order], np.array(curve.ber, float)[order] / scale, label=curve.label, clip_on=False, **style)
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    axes.set_ylabel(f"Goodput ({unit})")
    _label_x(axes, curves, x_label)


def bit_rate_unit(highest_bps: float) -> tuple[float, str]:
    return next(((scale, unit) for scale, unit in ((1e6, "Mb/s"), (1e3, "kb/s")) if highest_bps >= scale), (1.0, "b/s"))


def _names(curves: Sequence[BerCurve]) -> list[str]:
    return list(dict.fromkeys(x for curve in curves for x in curve.x if isinstance(x, str)))


def _placed(curves: Sequence[BerCurve]) -> Iterator[tuple[BerCurve, np.ndarray, dict[str, Any]]]:
    """Each curve with its positions and its style."""
    names = _names(curves)
    for index, curve in enumerate(curves):
        style = line_style(index if curve.colour is None else curve.colour, curve.dash)
        x = np.array([names.index(x) if isinstance(x, str) else x for x in curve.x], float)
        if names:  # named points have no order, so they stand side by side and are not joined
            x += (index - (len(curves) - 1) / 2) * _GROUP_WIDTH / len(curves)
            style["linestyle"] = "none"
        yield curve, x, style


def _label_x(axes: Axes, curves: Sequence[BerCurve], x_label: str) -> None:
    axes.set_xlabel(x_label)
    if names := _names(curves):
        crowded = sum(map(len, names)) > _CHARACTERS_ACROSS
        ticks = [plain(name) for name in names]
        axes.set_xticks(range(len(names)), ticks, rotation=30 * crowded, ha="right" if crowded else "center")
        axes.set_xlim(-0.5, len(names) - 0.5)


def draw_papr(axes: Axes, curves: Sequence[PaprCurve], floor: float | None = None) -> None:
    """Complementary distributions, down to the probability `floor` or to about the rarest that was seen."""
    levels = [1.0]
    for index, curve in enumerate(curves):
        style = line_style(index if curve.colour is None else curve.colour, curve.dash)
        level_db, exceeded = np.asarray(curve.levels_db, float), np.asarray(curve.exceeded, float)
        # The curve starts from 1 and ends on the first level that nothing exceeds, so a constant PAPR is seen to fall.
        last = np.count_nonzero(exceeded > 0) + 1
        axes.plot(
            [0, *level_db[:last]], [1, *exceeded[:last]], label=curve.label, markevery=(0.013 * index, 0.15), **style
        )
        levels += list(10 * exceeded[exceeded > 0][-1:])  # the last decade rests on a few blocks
    log_axis(axes, [floor, 1.0] if floor else levels, "Probability of exceeding")
    axes.set_ylim(top=1.3)
    axes.set_xlim(left=-0.2)
    axes.set_xlabel("PAPR (dB)")


def log_axis(axes: Axes, levels: Sequence[float], label: str) -> None:
    """Whole decades round what was measured: a bound may fall far lower, and would flatten it."""
    decades = np.log10([level for level in levels if level > 0] or [1e-4, 1.0])
    top = min(0, np.ceil(decades.max()))
    axes.set_ylim(10 ** min(np.floor(decades.min()), top - 1), 10**top)
    axes.set_yscale("log")
    axes.grid(which="minor", axis="y", color="#eeeeee", linewidth=0.4)
    axes.set_ylabel(label)
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
