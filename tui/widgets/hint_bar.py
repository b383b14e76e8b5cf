"""Lock, and the hints."""

from textual.content import Content

from tui.hints import hints
from tui.state import State
from tui.widgets.readout import MUTED, Readout, plain

_SYMBOLS = {"success": "✓", "primary": "›", "warning": "▲", "error": "✗"}
_LOST_TO_WRAPPING = 8


class LockLamp(Readout):
    def text(self, state: State) -> Content:
        if state.telemetry.locked and state.telemetry.active:
            return Content.styled(" ◆ LOCKED  ", "bold reverse $text-success")
        return Content.styled(
            " ◇ NO LOCK ", "bold reverse $text-error" if state.telemetry.state == "running" else MUTED
        )


class HintBar(Readout):
    """Every hint's title, and advice for as long as there is room.

    Its height is fixed during a run, so that hints which come and go move nothing. Between runs it grows to hold an
    error in full.
    """

    def follow(self, state: State) -> None:
        self.grows = not state.telemetry.active
        self.set_class(self.grows, "-growing")
        super().follow(state)

    def text(self, state: State) -> Content:
        found = hints(state)
        titles = [Content.styled(f"{_SYMBOLS[hint.level]} {hint.title}.", f"bold $text-{hint.level}") for hint in found]
        room = self.size.width * self.size.height - _LOST_TO_WRAPPING - sum(len(title) + 2 for title in titles)
        parts = []
        for hint, title in zip(found, titles, strict=True):
            advice = plain(" ".join(hint.advice.split()), MUTED if hint.level == "success" else "")
            fits = len(advice) < room or len(found) == 1 or self.grows
            room -= (len(advice) + 1) * fits
            parts.append(Content.assemble(title, " ", advice) if fits else title)
        return Content("  ").join(parts)
