"""Error rates, goodput, SNR, speed and missed frames over a run's air time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from testbed.report.curves import bit_rate_unit, log_axis
from testbed.report.naming import legend_label
from testbed.report.sheets import Chart, Table
from testbed.report.sources import Source
from testbed.report.style import figure, line_style
from testbed.runlog.reader import Columns

_WINDOWS = 80
_MOST_MARKED_CHANGES = 40
_COLUMNS = (
    "time_s",
    "config",
    "frames_received",
    "frames_missed",
    "bits",
    "bit_errors",
    "ber",
    "snr_db",
    "frames_skipped",
    "raw_ber",
    "codewords",
    "codeword_errors",
    "codeword_error_rate",
    "goodput_bps",
    "speed_m_s",
)
_RATE_PANELS = {"ber": "BER", "raw_ber": "Raw BER", "codeword_error_rate": "Codeword errors"}
_MEAN_PANELS = {"snr_db": "SNR (dB)", "speed_m_s": "Speed (m/s)"}
_PANEL_INCHES = (7, 1.07)
_RATE_PANEL_HEIGHT = 2.2
"""Of the first, against the others."""
_FOOT = 0.03
"""A log axis has no zero, so windows with no errors are marked at this share of its height."""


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
    shown = _panel_columns(found)
    heights = [_RATE_PANEL_HEIGHT] + [1.0] * (len(shown) - 1)
    inches = (_PANEL_INCHES[0], _PANEL_INCHES[1] * sum(heights) / len(shown))
    with figure(folder / "over-time", columns=1, rows=len(shown), panel_inches=inches) as panels:
        panels[0].get_gridspec().set_height_ratios(heights)  # type: ignore[union-attr]
        for axes, column in zip(panels, shown, strict=True):
            _draw_panel(axes, column, found, is_first=axes is panels[0])
        missed = panels[-1]
        changes_s = found[0].changes_s
        for axes in panels:
            if len(found) == 1 and len(changes_s) <= _MOST_MARKED_CHANGES:
                axes.vlines(changes_s, 0, 1, "0.35", ":", lw=0.7, transform=axes.get_xaxis_transform())
                axes.grid(not len(changes_s), axis="x")
            if axes is not missed:
                axes.sharex(missed)
                axes.tick_params(labelbottom=False)
        missed.set_xlabel("Air time (s)")
    caption = "Each point is a window of frames under one configuration. For a single run, dotted lines mark changes."
    yield Chart(
        "over-time", "BER over time" if shown[0] == "ber" else "Codeword errors over time", caption, "over-time"
    )


def _panel_columns(found: Sequence[History]) -> list[str]:
    """What is drawn, from top to bottom."""

    def has(column: str) -> bool:
        return any(each.windows[column].any() for each in found)

    wanted = {
        "ber": has("bits") or not has("codewords"),
        "raw_ber": has("bits") and has("codewords"),
        "codeword_error_rate": has("codewords"),
        "goodput_bps": has("codewords") or has("frames_skipped"),
        "snr_db": True,
        "speed_m_s": any(np.isfinite(each.windows["speed_m_s"]).any() for each in found),
        "frames_skipped": has("frames_skipped"),
        "frames_missed": True,
    }
    return [column for column, is_wanted in wanted.items() if is_wanted]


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
    skipped = total(frames["status"] == "skipped")
    windows |= {"frames_received": received, "frames_missed": sizes - received - skipped, "frames_skipped": skipped}
    windows |= {
        name: total(frames[name]).astype(int) for name in ("bits", "bit_errors", "codewords", "codeword_errors")
    }
    air_time_s = total(frames["duration_s"]) * sizes / np.maximum(total(~np.isnan(frames["duration_s"])), 1)
    with np.errstate(invalid="ignore"):
        windows["raw_ber"] = total(frames["raw_bit_errors"]) / total(frames["raw_bits"])
        windows["codeword_error_rate"] = windows["codeword_errors"] / windows["codewords"]
        windows["goodput_bps"] = total(frames["delivered_bits"]) / np.where(air_time_s, air_time_s, np.nan)
        windows["ber"] = windows["bit_errors"] / windows["bits"]
        windows |= {name: total(frames[name]) / total(~np.isnan(frames[name])) for name in _MEAN_PANELS}
    return History(label, windows, frames["time_s"][changes])


def _draw_panel(axes: Axes, column: str, found: Sequence[History], *, is_first: bool) -> None:
    series = [each.windows[column] for each in found]
    if column in _RATE_PANELS:
        log_axis(axes, [level for values in series for level in (*values, *values / 2)], _RATE_PANELS[column])
    elif column == "goodput_bps":
        scale, unit = bit_rate_unit(max(np.nan_to_num(values).max() for values in series))
        series = [values / scale for values in series]
        axes.set_ylabel(f"Goodput\n({unit})")
    elif column in _MEAN_PANELS:
        axes.set_ylabel(_MEAN_PANELS[column])
    else:
        sent = [sum(each.windows[f"frames_{fate}"] for fate in ("received", "missed", "skipped")) for each in found]
        series = [100 * values / frames for values, frames in zip(series, sent, strict=True)]
        most = max(5, 1.05 * max(values.max() for values in series))
        axes.set(ylabel=f"{column.removeprefix('frames_').capitalize()} (%)", ylim=(-0.06 * most, most))
    for index, (each, values) in enumerate(zip(found, series, strict=True)):
        style: dict[str, Any] = line_style(index) | {"markersize": 2.5, "linewidth": 0.8}
        time_s, clean = each.windows["time_s"], (values == 0) & (column in _RATE_PANELS)
        label = legend_label(each.label, {}) if is_first else None
        axes.plot(time_s, np.where(clean, np.nan, values), label=label, **style)
        foot = np.full(clean.sum(), _FOOT)
        axes.plot(
            time_s[clean], foot, "v", color=style["color"], mfc="white", ms=3, transform=axes.get_xaxis_transform()
        )
    if column in _RATE_PANELS and any((values == 0).any() for values in series):
        axes.plot([], [], "kv", markerfacecolor="white", markersize=4, label="no errors")
    if column == "goodput_bps":
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
