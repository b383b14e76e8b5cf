"""The count, on the Log page's tab, of warnings that have not been looked at."""

from textual.content import Content
from textual.widgets import Tab

from tui.state import State


class UnreadWarnings:
    def __init__(self, tab: Tab) -> None:
        self._tab, self._label = tab, tab.label
        self._read = (0, 0)
        self._count = 0

    def follow(self, state: State) -> None:
        run, events = state.telemetry.run, state.telemetry.events
        if events and self._tab.has_class("-active"):
            self._read = run, events[-1].serial
        count = sum(event.level != "info" and (run, event.serial) > self._read for event in events)
        if count != self._count:
            self._count = count
            self._tab.label = Content.assemble(self._label, (f" ▲{count}" if count else "", "bold $text-warning"))
