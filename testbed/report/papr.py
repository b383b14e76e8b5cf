"""PAPR distributions, at the symbol rate and oversampled."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np

from dsp.arrays import FloatArray
from testbed.report.curves import PaprCurve, draw_papr
from testbed.report.naming import legend_label
from testbed.report.sheets import Chart, Table
from testbed.report.sources import Source
from testbed.report.style import figure
from testbed.runlog.records import PAPR_BIN_DB, PAPR_BINS
from testbed.scenario import describe, from_toml
from testbed.scenario.sections import WaveformSection
from testbed.scenario.slots import SLOTS
from testbed.simulation.results import PaprResult

_TITLES = {False: "At the symbol rate", True: "Oversampled"}


@dataclass(frozen=True, eq=False)
class Distribution:
    """The share of blocks, or of frames, whose PAPR exceeds each level."""

    label: str
    of: str
    oversampled: bool
    levels_db: FloatArray
    exceeded: FloatArray


def distributions(sources: Sequence[Source]) -> list[Distribution]:
    found: list[Distribution] = []
    for source in sources:
        found += _of_run(source, named=len(sources) > 1)
        for result in source.results:
            if isinstance(result, PaprResult):
                label = _label(source.label if len(sources) > 1 else "", from_toml(result.scenario, needs=()).waveform)
                for oversampled, ccdf in ((False, result.ccdf), (True, result.ccdf_oversampled)):
                    levels_db, exceeded = np.array(ccdf.levels_db), np.array(ccdf.exceeded)
                    found.append(Distribution(label, "block", oversampled, levels_db, exceeded))
    return [each for each in found if len(each.levels_db)]


def papr_table(found: Sequence[Distribution]) -> Table:
    rows = [
        (each.label, each.of, each.oversampled, level, share)
        for each in found
        for level, share in zip(each.levels_db.tolist(), each.exceeded.tolist(), strict=True)
    ]
    return Table("papr", ("curve", "of_each", "oversampled", "papr_db", "exceeded"), rows)


def papr_charts(found: Sequence[Distribution], folder: Path) -> Iterator[Chart]:
    for of, name, title in (
        ("block", "papr", "PAPR of each block"),
        ("frame", "papr-frames", "PAPR of each frame's worst block, where no summary holds that of every block"),
    ):
        chosen = [each for each in found if each.of == of]
        if not chosen:
            continue
        rates = sorted({each.oversampled for each in chosen})
        labels = list(dict.fromkeys(each.label for each in chosen))
        with figure(folder / name, columns=len(rates)) as panels:
            for axes, oversampled in zip(panels, rates, strict=True):
                curves = [
                    PaprCurve(each.label, each.levels_db, each.exceeded, colour=labels.index(each.label))
                    for each in chosen
                    if each.oversampled == oversampled
                ]
                draw_papr(axes, curves)
                axes.set_title(_TITLES[oversampled])
            panels[0].sharex(panels[-1])
        caption = (
            "An amplifier sees the oversampled signal: as sent to the DAC for a run, and 4 times for `gocdm papr`."
            if True in rates
            else "An amplifier sees higher peaks: `gocdm papr`, or a run with oversample above 1, measures them."
        )
        yield Chart(name, title, caption, "papr")


def _label(source: str, keys: WaveformSection) -> str:
    """ "OFDM 256, QPSK": all that a PAPR depends on."""
    slot = SLOTS["waveform"]
    options = (
        ""
        if slot.is_built_in(keys.kind)
        else "".join(f", {describe({name: value})}" for name, value in keys.options.items())
    )
    pulses = f", oversample {keys.oversample}" if keys.oversample > 1 else ""
    pilots = f", {100 * keys.pilot_fraction:.3g}% pilots" if keys.pilot_fraction else ""
    words = f"{slot.title(keys.kind)} {keys.shape}, {keys.modulation.upper()}{options}{pilots}{pulses}"
    return f"{legend_label(source, {})}: {words}" if source else words


def _of_run(source: Source, named: bool) -> Iterator[Distribution]:
    """Configurations with the same waveform are counted together."""
    if source.run is None:
        return
    frames = source.run.frames
    groups = defaultdict(list)
    for entry in source.run.summary["configurations"]:
        groups[_label(source.label if named else "", source.states[entry["config"]].waveform)].append(entry)
    for label, entries in groups.items():
        histograms = [entry["papr_histogram"] for entry in entries if entry.get("papr_histogram")]
        rows = np.isin(frames["config"], [entry["config"] for entry in entries])
        for oversampled, key, column in ((False, "symbol_rate", "papr_db"), (True, "dac", "papr_dac_db")):
            if oversampled and source.states[entries[0]["config"]].waveform.oversample == 1:
                continue
            if histograms:
                of, bin_db = "block", histograms[0]["bin_db"]
                counts = np.array([sum(bins) for bins in zip_longest(*(one[key] for one in histograms), fillvalue=0)])
            else:
                of, bin_db = "frame", PAPR_BIN_DB
                worst = frames[column][rows]
                counts = np.bincount((worst[np.isfinite(worst)] / bin_db).clip(0, PAPR_BINS).astype(int))
            if counts.sum():
                counts = np.trim_zeros(counts, "b")
                tops_db = np.arange(1, len(counts) + 1) * bin_db
                yield Distribution(label, of, oversampled, tops_db, 1 - np.cumsum(counts) / counts.sum())
