"""BER, SNR and missed frames over a run's air time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from testbed.report.curves import log_axis
from testbed.report.naming import legend_label
from testbed.report.sheets import Chart, Table
from testbed.report.sources import Source
from testbed.report.style import figure, line_style
from testbed.runlog.reader import Columns

_WINDOWS = 80
_MOST_MARKED_CHANGES = 40
_COLUMNS = ("time_s", "config", "frames_received", "frames_missed", "bits", "bit_errors", "ber", "snr_db")


@dataclass(frozen=True, eq=False)
class History:
    """A run in windows of frames, none of which spans a change. `changes_s` are the times of the changes."""

    label: str
    windows: Columns
    changes_s: np.ndarray


def histories(sources: Sequence[Source]) -> list[History]:
    return [_history(each.label, each.run.frames) for each in sources if each.run and len(each.run.frames["frame"])]


def history_table(found: Sequence[History]) -> Table:
    rows = [
        (each.label, *row)
        for each in found
        for row in zip(*(each.windows[name].tolist() for name in _COLUMNS), strict=True)
    ]
    return Table("over-time", ("run", *_COLUMNS), rows)


def history_charts(found: Sequence[History], folder: Path) -> Iterator[Chart]:
    if not found:
        return
    with figure(folder / "over-time", columns=1, rows=3, panel_inches=(7, 1.5)) as panels:
        ber, snr, missed = panels
        ber.get_gridspec().set_height_ratios([2.2, 1, 1])  # type: ignore[union-attr]
        log_axis(ber, [level for each in found for level in each.windows["ber"] for level in (level, level / 2)], "BER")
        for index, each in enumerate(found):
            _draw(panels, each, index)
        if any((each.windows["ber"] == 0).any() for each in found):
            ber.plot([], [], "kv", markerfacecolor="white", markersize=4, label="no errors")
        changes_s = found[0].changes_s
        for axes in panels:
            if len(found) == 1 and len(changes_s) <= _MOST_MARKED_CHANGES:
                axes.vlines(changes_s, 0, 1, "0.35", ":", lw=0.7, transform=axes.get_xaxis_transform())
                axes.grid(not len(changes_s), axis="x")
            if axes is not missed:
                axes.sharex(missed)
                axes.tick_params(labelbottom=False)
        snr.set_ylabel("SNR (dB)")
        most = max(missed.get_ylim()[1], 5)
        missed.set(xlabel="Air time (s)", ylabel="Missed (%)", ylim=(-0.06 * most, most))
    caption = "Each point is a window of frames under one configuration. For a single run, dotted lines mark changes."
    yield Chart("over-time", "BER over time", caption, "over-time")


def _history(label: str, frames: Columns) -> History:
    count = len(frames["frame"])
    changes = np.flatnonzero(np.diff(frames["config"])) + 1
    edges = [0, *changes, count]
    starts = np.concatenate(
        [
            np.linspace(first, end, min(end - first, max(1, round((end - first) * _WINDOWS / count))), False, dtype=int)
            for first, end in pairwise(edges)
        ]
    )

    def total(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.nan_to_num(values * 1), starts)

    sizes, received = np.diff(starts, append=count), total(frames["received"])
    windows = {"time_s": total(frames["time_s"]) / sizes, "config": frames["config"][starts]}
    windows |= {"frames_received": received, "frames_missed": sizes - received}
    windows |= {"bits": total(frames["bits"]), "bit_errors": total(frames["bit_errors"])}
    with np.errstate(invalid="ignore"):
        windows["ber"] = windows["bit_errors"] / windows["bits"]
        windows["snr_db"] = total(frames["snr_db"]) / total(~np.isnan(frames["snr_db"]))
    return History(label, windows, frames["time_s"][changes])


def _draw(panels: Sequence[Axes], history: History, index: int) -> None:
    ber, snr, missed = panels
    windows, style = history.windows, line_style(index)
    style.update(markersize=2.5, linewidth=0.8)
    time_s, clean = windows["time_s"], windows["ber"] == 0
    ber.plot(time_s, np.where(clean, np.nan, windows["ber"]), label=legend_label(history.label, {}), **style)
    # A log axis has no zero, so windows with no errors are marked along its foot.
    foot = np.full(clean.sum(), 0.03)
    ber.plot(time_s[clean], foot, "v", color=style["color"], mfc="white", ms=3, transform=ber.get_xaxis_transform())
    snr.plot(time_s, windows["snr_db"], **style)
    sent = windows["frames_missed"] + windows["frames_received"]
    missed.plot(time_s, 100 * windows["frames_missed"] / sent, **style)
