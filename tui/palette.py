"""Every scenario key, in the command palette."""

from functools import partial

from textual.command import Hit, Hits, Provider

from testbed.scenario import KEYS

SETTABLE = [name for name, key in KEYS.items() if key.kind is not tuple]


class KeyCommands(Provider):
    async def search(self, query: str) -> Hits:
        matcher = self.matcher(query)
        for name in SETTABLE:
            if score := matcher.match(f"Set {name}"):
                edit = partial(self.app.run_action, f"set_key({name!r})")
                yield Hit(score, matcher.highlight(f"Set {name}"), edit, help=KEYS[name].help)
