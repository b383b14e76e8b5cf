"""The run's events, and where its files are."""

from datetime import datetime

from textual.app import ComposeResult
from textual.containers import Vertical, VerticalScroll
from textual.content import Content

from testbed.runlog.records import Event
from tui.state import State
from tui.widgets.readout import MUTED, Readout, plain

_LEVEL_STYLES = {"info": MUTED, "warning": "bold $text-warning", "error": "bold $text-error"}


class Whereabouts(Readout):
    grows = True

    def text(self, state: State) -> Content:
        telemetry = state.telemetry
        attach = f"gocdm tui --attach {telemetry.address}" if telemetry.address else None
        places = {"run folder": telemetry.folder, "recording": telemetry.recording, "watch with": attach}
        lines = (Content.assemble((f"{name:<12}", MUTED), plain(place)) for name, place in places.items() if place)
        return Content("\n").join(lines)


class Events(Readout):
    grows = True

    def __init__(self) -> None:
        super().__init__()
        self._newest: list[Event] = []
        self._lines = Content()

    def text(self, state: State) -> Content:
        events = state.telemetry.events
        if events[-1:] != self._newest:
            self._newest = events[-1:]
            self._lines = Content("\n").join(map(_line, reversed(events)))
        return self._lines if events else Content.styled("No events yet", MUTED)


class EventLog(Vertical):
    """The latest events. The run folder's events.jsonl has them all."""

    def compose(self) -> ComposeResult:
        yield Whereabouts()
        with VerticalScroll() as scroller:
            scroller.border_title = "Events, newest first (UTC)"
            yield Events()


def _line(event: Event) -> Content:
    return Content.assemble(
        (f"{datetime.fromisoformat(event.time):%H:%M:%S} ", MUTED),
        (f"{event.level:<8}", _LEVEL_STYLES[event.level]),
        plain(event.message),
    )
