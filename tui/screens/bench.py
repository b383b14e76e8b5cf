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
from tui.widgets.coded import CodewordLine, PayloadLine
from tui.widgets.gauges import Gauges
from tui.widgets.hint_bar import HintBar, LockLamp
from tui.widgets.on_air import OnAirBanner
from tui.widgets.path_editor import PathEditor
from tui.widgets.settings import Settings
from tui.widgets.title_bar import TitleBar
from tui.widgets.unread import UnreadWarnings

_ROOM_FOR_SETTINGS = 170
_ROOM_FOR_FOOTER = 110
_LONGEST_WAIT_S = 4.0
"""A plot is redrawn after this long even if the CPU budget is spent."""
_UNDER_A_DIALOG_S = 1.2
"""The time between updates while a dialog is open, when each one repaints the whole terminal."""


@runtime_checkable
class Follower(Protocol):
    def follow(self, state: State) -> object:
        """Show the state. A `Panel` only says whether it would like to."""


class Bench(Screen[None]):
    AUTO_FOCUS = ""
    BINDINGS: ClassVar[list[BindingType]] = [
        *(Binding(str(number), f"page('{name}')", PAGES[name], show=False) for number, name in enumerate(PAGES, 1)),
        Binding("a", "paths('add')", "Add a path", show=False),
        Binding("e", "paths('edit')", "Edit the path", show=False),
        Binding("d,delete", "paths('remove')", "Delete the path", show=False),
        Binding("f", "paths('freeze')", "Freeze the profile's paths", show=False),
    ]

    def __init__(self, change: Change, cpu_share: float) -> None:
        super().__init__()
        self._change = change
        self._budget = CpuBudget(cpu_share)
        self._settings = Settings(change)
        self._shown_at_s = 0.0
        self._followers: dict[str, list[Follower]] = {}

    def compose(self) -> ComposeResult:
        yield TitleBar()
        yield OnAirBanner()
        yield Gauges()
        yield CodewordLine()
        yield PayloadLine()
        yield HorizontalGroup(LockLamp(), HintBar(), id="verdict")
        with Horizontal(id="body"):
            yield from compose_pages(self._change)
            yield self._settings
        yield Footer(compact=True)

    def on_mount(self) -> None:
        self._show_settings(self.app.size.width >= _ROOM_FOR_SETTINGS)
        self._followers[""] = [UnreadWarnings(self.query_one(TabbedContent).get_tab("log"))]
        for widget in self.query(Widget):
            if isinstance(widget, Follower):
                page = next((str(node.id) for node in widget.ancestors if isinstance(node, TabPane)), "")
                self._followers.setdefault(page, []).append(widget)

    def show(self, state: State) -> None:
        """Update the readouts, then as many plots as the budget allows, those that have waited longest first."""
        now_s = time.monotonic()
        if not self._followers or (self.app.screen is not self and now_s - self._shown_at_s < _UNDER_A_DIALOG_S):
            return
        self._shown_at_s = now_s
        page = self._followers.get(self.query_one(TabbedContent).active, [])
        due = [each for each in (*self._followers[""], *page) if each.follow(state) and isinstance(each, Panel)]
        allowed = self._budget.redraws()
        for rank, panel in enumerate(sorted(due, key=lambda panel: panel.drawn_at_s)):
            if rank < allowed or now_s - panel.drawn_at_s > _LONGEST_WAIT_S:
                panel.redraw(state)

    def action_page(self, name: str) -> None:
        pages = self.query_one(TabbedContent)
        if pages.active != name:
            self.set_focus(None)  # or the page that has the focus would come back
            pages.active = name
            self.post_message(Panel.Exposed())

    async def action_paths(self, action: str) -> None:
        """The path editor's keys work anywhere on its page."""
        if self.query_one(TabbedContent).active == "paths":
            await self.query_one(PathEditor).run_action(action)

    @on(TabbedContent.TabActivated)
    def _page_turned(self) -> None:
        if not self._settings.has_focus_within:
            self._focus_page()

    def _focus_page(self) -> None:
        """The page's table or log takes the focus, so that its keys work at once."""
        pages = self.query_one(TabbedContent)
        self.set_focus(next(iter(pages.get_pane(pages.active).query("Table, VerticalScroll")), None))

    def action_settings(self) -> None:
        """Go to the settings or, from there, put them away."""
        wanted = not self._settings.has_focus_within
        self._show_settings(wanted)
        if wanted:
            self.set_focus(self._settings.query("Select, Input").first())
        else:
            self._focus_page()

    def action_leave_settings(self) -> None:
        self._show_settings(self.size.width >= _ROOM_FOR_SETTINGS)
        self._focus_page()

    def _show_settings(self, shown: bool) -> None:
        self._settings.display = shown
        self.query("#overview ConstellationPlot, #overview PaprPlot").set_class(shown, "-beside-settings")

    def on_resize(self) -> None:
        self.query_one(Footer).compact = self.size.width < _ROOM_FOR_FOOTER
