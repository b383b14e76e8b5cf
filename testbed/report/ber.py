"""BER curves, and the table behind them."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from pathlib import Path
from typing import Any

from testbed.report.curves import BerCurve, Bound, draw_ber
from testbed.report.naming import EBN0, axis_label, described_label, legend_label, value_words
from testbed.report.sheets import Chart, Table
from testbed.report.sources import FLAGS, Measurement, Source
from testbed.report.style import DASHES, figure
from testbed.scenario import describe, differences, get_value
from testbed.simulation.results import BerResult

# These say how a run was made or named, not what link it measured.
_BOOKKEEPING = ("name", "description", "seed", "run.", "expect.", "sweep.", "timeline", "receiver.workers")
_MOST_CURVES = 28
_UNSET = (None, ())
_HEADINGS = (
    *("run", "settings", "ebn0_db", "ber", "ber_ci95_low", "ber_ci95_high", "bit_errors", "bits"),
    *("frames_received", "frames_missed", "frame_errors", "stopped_by", "blocks", "bound_ber"),
    *FLAGS,
)

AxisKeys = tuple[str, ...]
"""The keys along a figure's x axis; none where it only names the runs."""


def ber_table(sources: Sequence[Source]) -> Table:
    rows: list[Sequence[object]] = []
    for source in sources:
        varied = _varied(source.measurements)
        for each in source.measurements:
            counts = each.counts
            settings = each.values or {
                key: value for key, value in _values(each, varied).items() if value not in _UNSET
            }
            rows.append(
                (
                    *(source.label, describe(settings), each.scenario.channel.ebn0_db, counts.ber),
                    *(counts.ber_ci95 or (None, None)),
                    *(counts.bit_errors, counts.bits, counts.frames_received, counts.frames_missed),
                    *(counts.frame_errors, each.stopped_by or ("unfinished" if source.is_sweep else None), None, None),
                    *source.flags(counts),
                )
            )
        for result in _simulations(source):
            rows += [
                (
                    *(source.label, point.label, point.ebn0_db, point.ber, *point.ber_ci95, point.bit_errors),
                    *(point.bits, None, None, None, result.stopped, point.blocks, point.bound_ber),
                    *[None] * len(FLAGS),
                )
                for point in result.points
            ]
    return Table("ber", _HEADINGS, rows)


def ber_charts(sources: Sequence[Source], folder: Path) -> Iterator[Chart]:
    """One figure for each quantity that BER was measured against."""
    curves: defaultdict[AxisKeys, list[BerCurve]] = defaultdict(list)
    for family in _families(sources):
        curves[family.x_keys] += family.curves()
    bounds: dict[int, tuple[float, ...]] = {}
    for source in sources:
        for result in _simulations(source):
            for name, points in result.curves().items():
                label = described_label(source.label if len(sources) > 1 or not name else "", name)
                points.sort(key=lambda point: point.ebn0_db)
                x, ber, ci95, bound = zip(
                    *map(attrgetter("ebn0_db", "ber", "ber_ci95", "bound_ber"), points), strict=True
                )
                bounds[len(curves[(EBN0,)])] = bound
                curves[(EBN0,)].append(BerCurve(label, x, ber, ci95))

    for keys, drawn in curves.items():
        name = "ber" if keys == (EBN0,) else f"ber-{'-'.join(key.split('.', 1)[-1] for key in keys[:3]) or 'runs'}"
        with figure(folder / name) as (axes,):
            x_label = axis_label(keys) if keys else "Run"
            styled = _paired(_distinct(drawn[:_MOST_CURVES]))
            draw_ber(axes, styled, _bounds(styled, bounds) if keys == (EBN0,) else (), x_label)
        caption = "Bars are 95% intervals, with the frame or block as the trial. A run's BER leaves out missed frames."
        if any(any(curve.flagged) for curve in drawn):
            caption += " Ringed points hold frames that RX flagged: the table counts them, and the notes give remedies."
        if len(drawn) > _MOST_CURVES:
            caption += f" Only the first {_MOST_CURVES} of {len(drawn)} curves are drawn; the table has all."
        yield Chart(name, f"BER against {', '.join(keys)}" if keys else "BER of each run", caption, "ber")


@dataclass(frozen=True)
class _Family:
    """Measurements, each with its run's label, that make curves along `x_keys`: one for each value of `other_keys`."""

    label: str
    members: Sequence[tuple[str, Measurement]]
    x_keys: AxisKeys
    other_keys: Sequence[str]
    alone: bool

    def curves(self) -> Iterator[BerCurve]:
        groups: defaultdict[tuple[Any, ...], list[tuple[Any, Measurement]]] = defaultdict(list)
        for x, (_, each) in zip(self._positions(), self.members, strict=True):
            groups[tuple(_values(each, self.other_keys).items())].append((x, each))
        for key, points in groups.items():
            yield BerCurve(
                legend_label("" if self.alone and key else self.label, dict(key)),
                [x for x, _ in points],
                [each.counts.ber for _, each in points],
                [each.counts.ber_ci95 for _, each in points],
                flagged=[each.counts.flagged for _, each in points],
            )

    def _positions(self) -> list[Any]:
        if not self.x_keys:
            return [legend_label(label, {}) for label, _ in self.members]
        rows = [tuple(_values(each, self.x_keys).values()) for _, each in self.members]
        if len(self.x_keys) == 1 and all(_is_number(value) for (value,) in rows):
            return [value for (value,) in rows]
        names = {row: ", ".join(map(value_words, self.x_keys, row)) for row in rows}
        if len(set(names.values())) < len(names):  # two lists of as many paths read alike
            names = {row: f"{name} ({number})" for number, (row, name) in enumerate(names.items(), 1)}
        return [names[row] for row in rows]


def _families(sources: Sequence[Source]) -> Iterator[_Family]:
    """A sweep makes curves by itself, as does a run in which one key changed. Plain runs make curves together."""
    plain = []
    for source in sources:
        members = [(source.label, each) for each in source.measurements]
        varied = _varied(source.measurements)
        if source.run and source.is_sweep:
            axes = [axis.keys for axis in source.run.scenario.sweep.axes]
            numeric = [keys for keys in axes if len(keys) == 1 and _are_numbers(source.measurements, keys[0])]
            x_keys = (EBN0,) if (EBN0,) in numeric else ([keys for keys in numeric if keys != ("seed",)] or axes)[-1]
            others = [key for keys in axes if keys != x_keys for key in keys]
            yield _Family(source.label, members, x_keys, others, len(sources) == 1)
        elif len(members) == 1:
            plain += members
        elif len(varied) == 1:
            yield _Family(source.label, members, (varied[0],), (), len(sources) == 1)
    yield from _plain_families(plain, alone=len(plain) == len(sources))


def _plain_families(members: list[tuple[str, Measurement]], alone: bool) -> Iterator[_Family]:
    """Runs that differ in one number are joined into a curve over it. Otherwise each is a point under its own name."""
    measurements = [each for _, each in members]
    varied = _varied(measurements)
    x_key = varied[0] if len(varied) == 1 and _are_numbers(measurements, varied[0]) else EBN0
    others = [key for key in varied if key != x_key]
    if members and not _are_numbers(measurements, x_key):
        yield _Family("Measured", members, (), (), alone)
        return
    sizes = Counter(tuple(_values(each, others).values()) for each in measurements)
    distinct = len({tuple(_values(each, varied).values()) for each in measurements}) == len(members)
    if distinct and len(others) <= 3 and max(sizes.values(), default=0) > 1:
        yield _Family(measurements[0].scenario.name or "Measured", members, (x_key,), others, alone)
    else:
        yield from (_Family(member[0], [member], (x_key,), (), False) for member in members)


def _varied(measurements: Sequence[Measurement]) -> list[str]:
    changed = (name for each in measurements[1:] for name in differences(measurements[0].scenario, each.scenario))
    return [name for name in dict.fromkeys(changed) if not name.startswith(_BOOKKEEPING)]


def _values(measurement: Measurement, keys: Sequence[str]) -> dict[str, Any]:
    return {key: get_value(measurement.scenario, key) for key in keys}


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _are_numbers(measurements: Sequence[Measurement], key: str) -> bool:
    return all(_is_number(get_value(each.scenario, key)) for each in measurements)


def _simulations(source: Source) -> list[BerResult]:
    return [result for result in source.results if isinstance(result, BerResult)]


def _distinct(curves: list[BerCurve]) -> list[BerCurve]:
    """Curves that would share a line of the legend are numbered."""
    uses = Counter(curve.label for curve in curves)
    return [
        replace(curve, label=f"{curve.label} ({number})") if uses[curve.label] > 1 else curve
        for number, curve in enumerate(curves, 1)
    ]


def _paired(curves: list[BerCurve]) -> list[BerCurve]:
    """Where labels form a grid, as in "OFDM, MP", the last word sets the dashes and the rest set the colour."""
    parts = [curve.label.rpartition(", ") for curve in curves]
    firsts, lasts = (list(dict.fromkeys(part[index] for part in parts)) for index in (0, 2))
    if "" in firsts or len(lasts) > len(DASHES) or len(firsts) == len(curves) or len(lasts) == len(curves):
        return curves
    return [
        replace(curve, colour=firsts.index(first), dash=lasts.index(last))
        for curve, (first, _, last) in zip(curves, parts, strict=True)
    ]


def _bounds(curves: list[BerCurve], by_curve: dict[int, tuple[float, ...]]) -> list[Bound]:
    """One line for all the curves that share a bound, in the colour of the first and named by what they share."""
    sharing = defaultdict(list)
    for index, curve in enumerate(curves):
        if index in by_curve:
            sharing[tuple(map(float, curve.x)), by_curve[index]].append(index)
    bounds = []
    for (x, ber), (first, *others) in sharing.items():
        words = curves[first].label.split(", ")
        shared = [word for word in words if all(word in curves[index].label.split(", ") for index in others)]
        colour = first if curves[first].colour is None else curves[first].colour
        named = Bound(f"MF bound, {', '.join(shared or words)}", x, ber, colour)
        bounds.append(named if len(sharing) > 1 else Bound("Matched-filter bound", x, ber))
    return bounds
