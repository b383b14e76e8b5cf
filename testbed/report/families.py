"""Which measurements belong on one curve, and what it is drawn against."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from testbed.report.curves import BerCurve
from testbed.report.measures import Measure
from testbed.report.naming import EBN0, legend_label, value_words
from testbed.report.sources import Measurement, Source
from testbed.scenario import differences

# These say how a run was made or named, not what link it measured.
_BOOKKEEPING = ("name", "description", "seed", "run.", "expect.", "sweep.", "timeline", "receiver.workers")
_MOST_KEYS_IN_A_LABEL = 3

AxisKeys = tuple[str, ...]
"""The keys along a figure's x axis; none where it only names the runs."""


@dataclass(frozen=True)
class Family:
    """Measurements, each with its run's label, that make curves along `x_keys`: one for each value of `other_keys`."""

    label: str
    members: Sequence[tuple[str, Measurement]]
    x_keys: AxisKeys
    other_keys: Sequence[str]
    alone: bool

    def curves(self, measure: Measure) -> Iterator[BerCurve]:
        groups: defaultdict[tuple[Any, ...], list[tuple[Any, Measurement]]] = defaultdict(list)
        for x, (_, each) in zip(self._positions(), self.members, strict=True):
            groups[tuple(_values(each, self.other_keys).items())].append((x, each))
        for key, points in groups.items():
            label = legend_label("" if self.alone and key else self.label, dict(key))
            curve = measure.curve(label, [x for x, _ in points], [each.counts for _, each in points])
            yield replace(curve, flagged=[each.counts.flagged for _, each in points])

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


def families(sources: Sequence[Source]) -> Iterator[Family]:
    """A sweep makes curves by itself, as does a run in which one key changed. Plain runs make curves together."""
    plain = []
    for source in sources:
        members = [(source.label, each) for each in source.measurements]
        varied = varied_keys(source.measurements)
        if source.run and source.is_sweep:
            axes = [axis.keys for axis in source.run.scenario.sweep.axes]
            numeric = [keys for keys in axes if len(keys) == 1 and _are_numbers(source.measurements, keys[0])]
            x_keys = (EBN0,) if (EBN0,) in numeric else ([keys for keys in numeric if keys != ("seed",)] or axes)[-1]
            others = [key for keys in axes if keys != x_keys for key in keys]
            yield Family(source.label, members, x_keys, others, len(sources) == 1)
        elif len(members) == 1:
            plain += members
        elif len(varied) == 1:
            yield Family(source.label, members, (varied[0],), (), len(sources) == 1)
    yield from _plain_families(plain, alone=len(plain) == len(sources))


def _plain_families(members: list[tuple[str, Measurement]], alone: bool) -> Iterator[Family]:
    """Runs that differ in one number are joined into a curve over it. Otherwise each is a point under its own name."""
    measurements = [each for _, each in members]
    varied = varied_keys(measurements)
    x_key = varied[0] if len(varied) == 1 and _are_numbers(measurements, varied[0]) else EBN0
    others = [key for key in varied if key != x_key]
    if members and not _are_numbers(measurements, x_key):
        yield Family("Measured", members, (), (), alone)
        return
    sizes = Counter(tuple(_values(each, others).values()) for each in measurements)
    distinct = len({tuple(_values(each, varied).values()) for each in measurements}) == len(members)
    if distinct and len(others) <= _MOST_KEYS_IN_A_LABEL and max(sizes.values(), default=0) > 1:
        yield Family(measurements[0].scenario.name or "Measured", members, (x_key,), others, alone)
    else:
        yield from (Family(member[0], [member], (x_key,), (), False) for member in members)


def varied_keys(measurements: Sequence[Measurement]) -> list[str]:
    changed = (name for each in measurements[1:] for name in differences(measurements[0].scenario, each.scenario))
    return [name for name in dict.fromkeys(changed) if not name.startswith(_BOOKKEEPING)]


def _values(measurement: Measurement, keys: Sequence[str]) -> dict[str, Any]:
    return {key: measurement.value(key) for key in keys}


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _are_numbers(measurements: Sequence[Measurement], key: str) -> bool:
    return all(_is_number(each.value(key)) for each in measurements)
