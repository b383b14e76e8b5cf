"""Every scenario key, in the command palette."""

from functools import partial
from typing import TYPE_CHECKING, cast

from textual.command import Hit, Hits, Provider

from testbed.scenario import KEYS
from tui.state import State

if TYPE_CHECKING:
    from tui.app import Instrument


def settable(state: State) -> list[str]:
    """The keys whose values fit on a line, and the plug-ins' options."""
    return [*(name for name, key in KEYS.items() if key.kind is not tuple), *state.option_defaults(in_force=False)]


class KeyCommands(Provider):
    async def search(self, query: str) -> Hits:
        matcher = self.matcher(query)
        for name in settable(cast("Instrument", self.app).state):
            if score := matcher.match(f"Set {name}"):
                edit = partial(self.app.run_action, f"set_key({name!r})")
                yield Hit(score, matcher.highlight(f"Set {name}"), edit, help=KEYS[name].help)
