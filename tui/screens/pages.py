"""The pages under the readouts."""

from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.widgets import TabbedContent, TabPane

from tui.plots.ber import BerPlot
from tui.plots.constellation import ConstellationPlot
from tui.plots.delay_doppler import DelayDopplerPlot
from tui.plots.iterations import IterationsPlot
from tui.plots.papr import PaprPlot
from tui.plots.spectrum import SpectrumPlot
from tui.plots.waterfall import WaterfallPlot
from tui.state import Change
from tui.widgets.event_log import EventLog
from tui.widgets.experiment import Experiment
from tui.widgets.found_paths import FoundPaths
from tui.widgets.path_editor import PathEditor

PAGES = {name.lower(): name for name in ("Overview", "Symbols", "Spectrum", "PAPR", "Paths", "Experiment", "Log")}


def _page(name: str) -> TabPane:
    return TabPane(f"[dim]{list(PAGES).index(name) + 1}[/dim] {PAGES[name]}", id=name)


def compose_pages(change: Change) -> ComposeResult:
    """The style sheet drops plots from the overview as the terminal shrinks. Each also has a page of its own."""
    with TabbedContent():
        with _page("overview"):
            with Horizontal(id="upper"):
                yield from (BerPlot(), ConstellationPlot(), DelayDopplerPlot())
            with Horizontal(id="lower"):
                yield from (SpectrumPlot(), WaterfallPlot(), PaprPlot(), IterationsPlot())
        with _page("symbols"):
            yield from (ConstellationPlot(), IterationsPlot())
        with _page("spectrum"):
            yield from (SpectrumPlot(), WaterfallPlot())
        with _page("papr"):
            yield PaprPlot()
        with _page("paths"):
            yield DelayDopplerPlot()
            yield Vertical(PathEditor(change), FoundPaths("Paths found"))
        with _page("experiment"):
            yield Experiment()
        with _page("log"):
            yield EventLog()
