"""Lock, and the hints."""

from textual.content import Content

from tui.hints import hints
from tui.state import State
from tui.widgets.readout import MUTED, Readout, plain

_SYMBOLS = {"success": "✓", "primary": "›", "warning": "▲", "error": "✗"}


class LockLamp(Readout):
    def text(self, state: State) -> Content:
        if state.telemetry.locked and state.telemetry.active:
            return Content.styled(" ◆ LOCKED  ", "bold reverse $text-success")
        return Content.styled(
            " ◇ NO LOCK ", "bold reverse $text-error" if state.telemetry.state == "running" else MUTED
        )


class HintBar(Readout):
    """The first hint in full, and the others with their advice if two lines have room for it."""

    GROWS = True

    def text(self, state: State) -> Content:
        found = hints(state)
        room = 2 * self.size.width
        parts: list[Content] = []
        for hint in found:
            part = Content.styled(f"{_SYMBOLS[hint.level]} {hint.title}.", f"bold $text-{hint.level}")
            if hint.advice and (not parts or len(part) + len(hint.advice) + 24 < room):
                part = Content.assemble(part, " ", plain(" ".join(hint.advice.split())))
            room -= len(part) + 2
            parts.append(part)
        return Content("  ").join(parts)
