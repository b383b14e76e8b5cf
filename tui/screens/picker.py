"""Choosing a scenario."""

from itertools import islice
from pathlib import Path
from typing import ClassVar

from textual import on
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.content import Content
from textual.widgets import Input, OptionList, Static
from textual.widgets.option_list import Option

from testbed.errors import InputError
from testbed.scenario import Scenario, bundled_names, load_scenario
from tui.screens.dialog import Dialog
from tui.widgets.readout import MUTED, plain

_MOST_FILES = 200
_LOCAL = "A file in this folder"


class Picker(Dialog[Scenario]):
    """Lists the bundled scenarios and the current folder's. Typing narrows the list, or gives a path."""

    AUTO_FOCUS = "Input"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("down", "move(1)", "Next scenario", show=False),
        Binding("up", "move(-1)", "Previous scenario", show=False),
    ]

    def __init__(self) -> None:
        super().__init__()
        files = sorted(file.name for file in islice(Path().glob("*.toml"), _MOST_FILES) if file.stem != "pyproject")
        self._about = {name: _description(name) for name in bundled_names()} | dict.fromkeys(files, _LOCAL)
        self._list = OptionList(compact=True)
        self._list.can_focus = False
        self._note = Static(classes="note")

    def compose(self) -> ComposeResult:
        with self.box("Open a scenario"):
            yield Input(placeholder="A name, or the path of a file or a run folder", compact=True)
            yield self._list
            yield self._note

    def on_mount(self) -> None:
        self._narrow("")

    @on(Input.Changed)
    def _typed(self, event: Input.Changed) -> None:
        self._narrow(event.value.strip().casefold())

    def _narrow(self, text: str) -> None:
        names = sorted((name for name in self._about if text in name.casefold()), key=lambda n: n.casefold() != text)
        self._list.set_options(
            Option(Content.assemble(plain(f"{name:<11} ", "bold"), plain(self._about[name], MUTED)), id=name)
            for name in names
        )
        self._list.highlighted = 0 if names else None
        if not names:
            self._note.update("Enter opens that path.")

    @on(OptionList.OptionHighlighted)
    def _describe(self, event: OptionList.OptionHighlighted) -> None:
        self._note.update(plain(self._about[str(event.option_id)]))

    def action_move(self, step: int) -> None:
        if self._list.highlighted is not None:
            self._list.highlighted = (self._list.highlighted + step) % self._list.option_count

    @on(Input.Submitted)
    def _entered(self, event: Input.Submitted) -> None:
        option = self._list.highlighted_option
        self._open(str(option.id) if option else event.value)

    @on(OptionList.OptionSelected)
    def _clicked(self, event: OptionList.OptionSelected) -> None:
        self._open(str(event.option_id))

    def _open(self, source: str) -> None:
        try:
            scenario = load_scenario(source)
        except (InputError, OSError) as error:
            self._note.update(plain(f"✗ {error}", "$text-error"))
        else:
            if self.is_active:
                self.dismiss(scenario)


def _description(name: str) -> str:
    try:
        return load_scenario(name).description
    except InputError:  # a file of that name in the current folder comes first, and may be anything
        return _LOCAL
