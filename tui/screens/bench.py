"""The main screen: its layout, and keeping it up to date."""

import time
from typing import ClassVar, Protocol, runtime_checkable

from textual import on
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, HorizontalGroup
from textual.screen import Screen
from textual.widget import Widget
from textual.widgets import Footer, TabbedContent, TabPane

from tui.pacing import CpuBudget
from tui.plots.panel import Panel
from tui.screens.pages import PAGES, compose_pages
from tui.state import Change, State
from tui.widgets.gauges import Gauges
from tui.widgets.hint_bar import HintBar, LockLamp
from tui.widgets.on_air import OnAirBanner
from tui.widgets.settings import Settings
from tui.widgets.title_bar import TitleBar

_ROOM_FOR_SETTINGS = 170
_LONGEST_WAIT_S = 4.0
"""A plot is redrawn after this long even if the CPU budget is spent."""


@runtime_checkable
class Follower(Protocol):
    def follow(self, state: State) -> object:
        """Show the state. A `Panel` only says whether it would like to."""


class Bench(Screen[None]):
    AUTO_FOCUS = ""
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding(str(number), f"page('{name}')", PAGES[name], show=False) for number, name in enumerate(PAGES, 1)
    ]

    def __init__(self, change: Change, cpu_share: float) -> None:
        super().__init__()
        self._change = change
        self._budget = CpuBudget(cpu_share)
        self._settings = Settings(change)
        self._followers: dict[str, list[Follower]] = {}

    def compose(self) -> ComposeResult:
        yield TitleBar()
        yield OnAirBanner()
        yield Gauges()
        yield HorizontalGroup(LockLamp(), HintBar(), id="verdict")
        with Horizontal(id="body"):
            yield from compose_pages(self._change)
            yield self._settings
        yield Footer(compact=True)

    def on_mount(self) -> None:
        self._settings.display = self.app.size.width >= _ROOM_FOR_SETTINGS
        for widget in self.query(Widget):
            if isinstance(widget, Follower):
                page = next((str(node.id) for node in widget.ancestors if isinstance(node, TabPane)), "")
                self._followers.setdefault(page, []).append(widget)

    def show(self, state: State) -> None:
        """Update the readouts, then as many plots as the budget allows, those that have waited longest first.

        Under a dialog the page stands still, since every change to it would repaint the whole terminal.
        """
        if not self._followers:
            return
        page = self._followers.get(self.query_one(TabbedContent).active, []) if self.is_active else []
        due = [each for each in (*self._followers[""], *page) if each.follow(state) and isinstance(each, Panel)]
        allowed, now_s = self._budget.redraws(), time.monotonic()
        for rank, panel in enumerate(sorted(due, key=lambda panel: panel.drawn_at_s)):
            if rank < allowed or now_s - panel.drawn_at_s > _LONGEST_WAIT_S:
                panel.redraw(state)

    def action_page(self, name: str) -> None:
        self.set_focus(None)  # or the page that has the focus would come back
        self.query_one(TabbedContent).active = name

    @on(TabbedContent.TabActivated)
    def _focus_page(self, event: TabbedContent.TabActivated) -> None:
        """The page's table or log takes the focus, so that its keys work at once."""
        if not self._settings.has_focus_within:
            self.set_focus(next(iter(event.pane.query("Table, VerticalScroll")), None))

    def action_settings(self) -> None:
        self._settings.display = not self._settings.display or not self._settings.has_focus_within
        self.set_focus(self._settings.query("Select, Input").first() if self._settings.display else None)

    def action_leave_settings(self) -> None:
        self._settings.display = self.size.width >= _ROOM_FOR_SETTINGS
        self.set_focus(None)
