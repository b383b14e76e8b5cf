"""The look of every figure: sized for a paper, and legible in grey and to the colour-blind."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, less its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<")
DASHES = ("-", "--", "-.", (0, (4, 1, 1, 1, 1, 1)))

_SETTINGS: Any = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "grid.color": "#d0d0d0",
    "grid.linewidth": 0.5,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}


@contextmanager
def figure(
    stem: Path, columns: int = 1, rows: int = 1, panel_inches: tuple[float, float] = (4.6, 3.2)
) -> Iterator[list[Axes]]:
    """Panels to draw on. On leaving, they get one legend below them and are saved as `stem`.png and `stem`.pdf."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        sheet = Figure(figsize=(panel_inches[0] * columns, panel_inches[1] * rows), layout="constrained")
        panels = list(sheet.subplots(rows, columns, squeeze=False).flat)
        yield panels
        _add_legend(sheet, panels)
        stem.parent.mkdir(parents=True, exist_ok=True)
        sheet.savefig(f"{stem}.png", dpi=200, bbox_inches="tight")
        sheet.savefig(f"{stem}.pdf", bbox_inches="tight", metadata={"CreationDate": None})


def line_style(colour: int, dash: int | None = None) -> dict[str, Any]:
    """A colour with its own marker. With no `dash` given, the dashes change each time the colours run out."""
    dash = colour // len(COLOURS) if dash is None else dash
    return {
        "color": COLOURS[colour % len(COLOURS)],
        "marker": MARKERS[colour % len(MARKERS)],
        "linestyle": DASHES[dash % len(DASHES)],
        "markerfacecolor": "white" if dash % 2 else COLOURS[colour % len(COLOURS)],
    }


def plain(text: str) -> str:
    """Users' text, kept from being read as mathematics. Legends need no such care: `figure` takes it."""
    return text.replace("$", r"\$")


def _add_legend(sheet: Figure, panels: list[Axes]) -> None:
    """Outside the axes, where it can hide no curve."""
    # Matplotlib leaves out labels that begin with an underscore, and names unlabelled lines "_child0" and so on.
    lines = [line for panel in panels for line in panel.lines]
    entries = {label: line for line in lines if not (label := str(line.get_label())).startswith(("_child", "_no"))}
    if entries:
        across = max(1, int(16 * sheet.get_figwidth()) // (max(map(len, entries)) + 10))
        labels = [plain(label) for label in entries]
        sheet.legend(entries.values(), labels, loc="upper center", bbox_to_anchor=(0.54, 0), ncols=across)
