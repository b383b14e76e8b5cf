"""The keys, and what the readouts mean."""

from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import HorizontalGroup, VerticalScroll
from textual.widgets import Label, Static

from tui.screens.dialog import Dialog

_TOPICS = {
    "Keys": {
        "s": "Start or stop. Each start makes a new run folder.",
        "x or F9": "Silence TX and end the run. F9 works even while you type.",
        "o": "Open a scenario and start it.",
        "c": "Show or hide the settings. ↑ ↓ move, Enter applies, Esc leaves.",
        "=": "Change any scenario key, as --set does.",
        "r": "Reset the counters. The run folder keeps every frame.",
        "w": "Start or end a recording of what RX hears.",
        "Ctrl-S": "Save the settings as a scenario.",
        "1 to 7": "Choose a page.",
        "a e d f": "On the Paths page: add, edit or delete a path, or freeze a profile's latest draw.",
        "t": "Light or dark.",
        "Ctrl-P": "The command palette, which also finds every scenario key.",
        "q": "Quit. A run that you only attached to carries on.",
    },
    "Readouts": {
        "BER": "Over the frames received since the last change or reset, with its 95% interval. With no errors it is "
        "an upper bound. With a code it is after decoding, and with a payload it is unknown.",
        "raw BER": "That of the detector's decisions, before decoding.",
        "codeword": "Its errors are those left after decoding. With a payload, the CRC judges.",
        "goodput": "Information bits delivered intact, for each second of air time.",
        "Frames": "Counted over the same time. Sent is received plus missed plus skipped.",
        "skipped": "A frame that RX found, and had no time to detect.",
        "flagged": "A frame in which RX lost the channel or MP did not converge. It counts in the BER.",
        "SNR": "Received power over all that the channel estimate leaves unexplained.",
        "EVM": "The equalised symbols' error against those sent.",
        "PAPR": "Of each frame's worst block, at the symbol rate. The plot counts every block.",
        "RX load": "RX's busy time over air time. Above 100% it cannot keep up with real time.",
        "drops": "Samples lost since the run started.",
        "old": "Marks a plot or a figure that has had no new data.",
    },
}


class Help(Dialog[None]):
    AUTO_FOCUS = "VerticalScroll"
    BINDINGS: ClassVar[list[BindingType]] = [Binding("question_mark,f1,q", "close", "Close", show=False)]

    def compose(self) -> ComposeResult:
        with self.box("Help"), VerticalScroll():
            for topic, entries in _TOPICS.items():
                yield Label(topic, classes="group")
                for name, meaning in entries.items():
                    with HorizontalGroup():
                        yield Label(name)
                        yield Static(meaning)
