"""Curves of error rates and goodput, and the table behind them."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from testbed.report.curves import BerCurve, Bound, draw_ber, draw_goodput
from testbed.report.families import AxisKeys, families, varied_keys
from testbed.report.measures import BER, GOODPUT, MEASURES, Counted, Measure, codeword_ci95
from testbed.report.naming import EBN0, axis_label, described_label
from testbed.report.sheets import Chart, Table
from testbed.report.sources import FLAGS, Measurement, Source
from testbed.report.style import DASHES, figure
from testbed.scenario import describe
from testbed.scenario.slots import is_option
from testbed.simulation.results import BerPoint, BerResult

_MOST_CURVES = 28
"""Seven colours in four dashes."""
_MOST_KEYS_IN_A_NAME = 3
_HEADINGS = (
    *("run", "settings", "ebn0_db", "ber", "ber_ci95_low", "ber_ci95_high", "bit_errors", "bits"),
    *("frames_received", "frames_missed", "frame_errors", "stopped_by", "blocks", "bound_ber"),
    *FLAGS,
    *("frames_skipped", "raw_ber", "raw_bit_errors", "raw_bits", "codeword_error_rate", "codeword_ci95_low"),
    *("codeword_ci95_high", "codeword_errors", "codewords", "goodput_bps"),
)


def ber_table(sources: Sequence[Source]) -> Table:
    rows = []
    for source in sources:
        varied = varied_keys(source.measurements)
        rows += [_measured_row(source, each, varied) for each in source.measurements]
        rows += [_simulated_row(source, result, point) for result in _simulations(source) for point in result.points]
    return Table("ber", _HEADINGS, [[row.get(heading) for heading in _HEADINGS] for row in rows])


def _measured_row(source: Source, each: Measurement, varied: Sequence[str]) -> dict[str, object]:
    settings = each.values or {key: each.value(key) for key in varied if each.value(key) not in (None, ())}
    return _counted_cells(each.counts) | {
        "run": source.label,
        "settings": describe(settings),
        "ebn0_db": each.scenario.channel.ebn0_db,
        "stopped_by": each.stopped_by or ("unfinished" if source.is_sweep else None),
        **dict(zip(FLAGS, source.flags(each.counts), strict=True)),
    }


def _simulated_row(source: Source, result: BerResult, point: BerPoint) -> dict[str, object]:
    cells = _counted_cells(point) | {"run": source.label, "settings": point.label, "stopped_by": result.stopped}
    return cells if point.codewords else cells | {"frame_errors": None}  # uncoded blocks are not sent in frames


def _counted_cells(point: Counted) -> dict[str, object]:
    cells: dict[str, object] = {name: getattr(point, name) for name in _HEADINGS if hasattr(point, name)}
    for stem, interval in (("ber", point.ber_ci95), ("codeword", codeword_ci95(point))):
        cells[f"{stem}_ci95_low"], cells[f"{stem}_ci95_high"] = interval or (None, None)
    if not point.codewords:  # the raw figures would only repeat the BER's
        cells |= dict.fromkeys(("raw_ber", "raw_bit_errors", "raw_bits", "codeword_errors", "codewords"))
    return cells


def ber_charts(sources: Sequence[Source], folder: Path) -> Iterator[Chart]:
    """A figure of BER for each quantity that it was measured against, and of the other measures if there is a code."""
    for measure in MEASURES:
        for keys, curves in _curves(sources, measure).items():
            known = [curve for curve in curves if curve.is_known]
            if any(curve.has_codewords for curve in known) or (measure is BER and known):
                yield _chart(measure, keys, curves, folder)


def _curves(sources: Sequence[Source], measure: Measure) -> dict[AxisKeys, list[BerCurve]]:
    curves: defaultdict[AxisKeys, list[BerCurve]] = defaultdict(list)
    for family in families(sources):
        curves[family.x_keys] += family.curves(measure)
    for source in sources:
        for result in _simulations(source):
            for name, points in result.curves().items():
                label = described_label(source.label if len(sources) > 1 or not name else "", name)
                points.sort(key=lambda point: point.ebn0_db)
                curve = measure.curve(label, [point.ebn0_db for point in points], points)
                if measure is BER and not curve.has_codewords:
                    curve = replace(curve, bound=tuple(point.bound_ber or 0.0 for point in points))
                curves[(EBN0,)].append(curve)
    return curves


def _chart(measure: Measure, keys: AxisKeys, curves: list[BerCurve], folder: Path) -> Chart:
    """A curve keeps its look from one measure's figure to the next, since those with no values are left out last."""
    suffix = "-".join(map(_file_word, keys[:_MOST_KEYS_IN_A_NAME])) or "runs"
    name = measure.stem if keys == (EBN0,) else f"{measure.stem}-{suffix}"
    drawn = [curve for curve in _paired(_distinct(curves[:_MOST_CURVES])) if curve.is_known]
    is_coded = any(curve.has_codewords for curve in drawn)
    with figure(folder / name) as (axes,):
        x_label = axis_label(keys) if keys else "Run"
        if measure is GOODPUT:
            draw_goodput(axes, drawn, x_label)
        else:
            y_label = measure.y_label + " after decoding" * (measure is BER and is_coded)
            draw_ber(axes, drawn, _bounds(drawn), x_label, y_label)
    caption = measure.caption
    if is_coded and keys == (EBN0,):
        caption += " With a code, Eb is the energy of an information bit."
    if measure is not GOODPUT and any(any(curve.flagged) for curve in drawn):
        caption += " Ringed points hold frames that RX flagged: the table counts them, and the notes give remedies."
    if len(curves) > _MOST_CURVES:
        caption += f" Only the first {_MOST_CURVES} of {len(curves)} curves are drawn; the table has all."
    title = f"{measure.title} against {', '.join(keys)}" if keys else f"{measure.title} of each run"
    return Chart(name, title, caption, "ber")


def _file_word(key: str) -> str:
    """A key without its section, unless another section has one of that name."""
    return key if key.startswith("coding.") or is_option(key) else key.split(".", 1)[-1]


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
        return [replace(curve, colour=index) for index, curve in enumerate(curves)]
    return [
        replace(curve, colour=firsts.index(first), dash=lasts.index(last))
        for curve, (first, _, last) in zip(curves, parts, strict=True)
    ]


def _bounds(curves: list[BerCurve]) -> list[Bound]:
    """One line for all the curves that share a bound, in the colour of the first and named by what they share.

    It holds for uncoded symbols, and a coded curve may well lie below it, so beside such a curve it says so.
    """
    scope = ", uncoded" if any(curve.has_codewords for curve in curves) else ""
    sharing = defaultdict(list)
    for index, curve in enumerate(curves):
        if curve.bound:
            sharing[tuple(map(float, curve.x)), curve.bound].append(index)
    bounds = []
    for (x, ber), (first, *others) in sharing.items():
        words = curves[first].label.split(", ")
        shared = [word for word in words if all(word in curves[index].label.split(", ") for index in others)]
        colour = first if curves[first].colour is None else curves[first].colour
        name = f"MF bound, {', '.join(shared or words)}"
        named = Bound(name if scope in name else name + scope, x, ber, colour)
        bounds.append(named if len(sharing) > 1 else Bound(f"Matched-filter bound{scope}", x, ber))
    return bounds
