"""The delay-Doppler map: the paths that RX estimated, under the injected ones."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from testbed.report.naming import legend_label
from testbed.report.sheets import Chart, Table
from testbed.report.sources import Source
from testbed.report.style import figure, plain
from testbed.runlog.reader import Columns

_COLUMNS = ("frame", "gain_db", "phase_deg", "delay_s", "doppler_hz")
_MOST_PATHS = 20_000
_MOST_PANELS = 12
_MOST_VECTOR_DOTS = 3000
"""More make a PDF slow to open."""
_RANGE_DB = 25


def path_logs(sources: Sequence[Source]) -> dict[Source, Columns]:
    """Each run's logged paths; for a long run, those of frames spread evenly through it."""
    logs = {}
    for source in sources:
        if source.run and len(paths := source.run.paths["frame"]):
            kept = np.isin(paths, np.unique(paths)[:: -(-len(paths) // _MOST_PATHS)])
            logs[source] = {name: source.run.paths[name][kept] for name in _COLUMNS}
    return logs


def path_table(logs: dict[Source, Columns]) -> Table:
    rows = [
        (source.label, *row)
        for source, paths in logs.items()
        for row in zip(*(paths[name].tolist() for name in _COLUMNS), strict=True)
    ]
    return Table("delay-doppler", ("run", *_COLUMNS), rows)


def path_charts(logs: dict[Source, Columns], folder: Path) -> Iterator[Chart]:
    if not logs:
        return
    shown = list(logs)[:_MOST_PANELS]
    columns = min(len(shown), 2)
    with figure(folder / "delay-doppler", columns, -(-len(shown) // columns)) as panels:
        for axes, source in zip(panels, shown, strict=False):
            _draw(axes, logs[source], _injected(source))
            if len(shown) > 1:
                axes.set_title(plain(legend_label(source.label, {})))
        for spare in panels[len(shown) :]:
            spare.set_visible(False)
    caption = (
        f"The paths estimated in frames from all through the run, down to −{_RANGE_DB} dB. Delays count from the "
        "first of these, and Dopplers include any carrier offset. Circles are the scenario's explicit paths, and "
        "under Jakes fading the two edges of each one's spectrum."
    )
    if len(logs) > len(shown):
        caption += f" Only the first {len(shown)} runs are drawn; the table has all."
    yield Chart("delay-doppler", "Delay-Doppler map", caption, "delay-doppler")


def _injected(source: Source) -> np.ndarray:
    """(delay_s, doppler_hz) of each explicit path that the run had, as RX should see it."""
    places = set()
    for state in (each.scenario for each in source.measurements if each.scenario.channel.paths):
        delays = state.channel_model().delays
        for path, delay in zip(state.channel.paths, delays - delays.min(), strict=True):
            centre_hz, spread_hz = path.doppler_hz + state.impairments.carrier_offset_hz, state.fading_doppler_hz
            places |= {(delay / state.waveform.sample_rate_hz, centre_hz + side * spread_hz) for side in (-1, 1)}
    return np.array(sorted(places)).reshape(-1, 2)


def _draw(axes: Axes, paths: Columns, injected: np.ndarray) -> None:
    # Weaker paths are mostly noise, and lie anywhere: a few would set the scale of both axes.
    order = np.argsort(paths["gain_db"])  # the strongest on top
    order = order[paths["gain_db"][order] >= -_RANGE_DB]
    _, frame = np.unique(paths["frame"][order], return_inverse=True)
    first_s = np.full(len(order), np.inf)
    np.minimum.at(first_s, frame, paths["delay_s"][order])
    delay_s = paths["delay_s"][order] - first_s[frame]
    longest_s = max(delay_s.max(initial=0), injected[:, 0].max(initial=0))
    scale, unit = (1e3, "ms") if longest_s >= 1e-3 else (1e6, "µs")
    dots = axes.scatter(
        delay_s * scale,
        paths["doppler_hz"][order],
        c=paths["gain_db"][order],
        s=9,
        linewidths=0,
        cmap="viridis_r",
        vmin=-_RANGE_DB,
        vmax=0,
        rasterized=len(order) > _MOST_VECTOR_DOTS,
    )
    if len(injected):
        axes.plot(injected[:, 0] * scale, injected[:, 1], "o", color="#D55E00", mfc="none", ms=9, label="injected path")
    axes.figure.colorbar(dots, ax=axes, label="Share of the frame's power (dB)", pad=0.02)
    axes.set(xlabel=f"Delay ({unit})", ylabel="Doppler (Hz)")
