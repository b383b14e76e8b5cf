"""The plug-ins behind a report's figures, from what the folders recorded. None has to be loaded."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from testbed.plugins import PluginRecord
from testbed.report.sheets import Table
from testbed.report.sources import Source
from testbed.scenario import Scenario, from_toml, get_value
from testbed.scenario.changes import show_value
from testbed.scenario.checks import states
from testbed.scenario.slots import OPTIONS, SLOTS


def plugin_table(sources: Sequence[Source]) -> Table:
    rows = [
        (source.label, plugin.kind, plugin.name, _options(plugin, used), plugin.hash, plugin.source, plugin.node)
        for source in sources
        for plugin, used in _plugins(source)
    ]
    return Table("plugins", ("run", "kind", "name", "options", "sha256", "source", "node"), rows)


def plugin_notes(sources: Sequence[Source]) -> Iterator[str]:
    """Curves under one name that other code made."""
    hashes: defaultdict[tuple[str, str], set[str]] = defaultdict(set)
    for source in sources:
        for plugin, _ in _plugins(source):
            hashes[plugin.kind, plugin.name] |= {plugin.hash} - {""}
    for (kind, name), seen in hashes.items():
        if len(seen) > 1:
            yield f"the {kind} {name} comes from {len(seen)} versions of its file: see their hashes under Plug-ins"


def _plugins(source: Source) -> Iterator[tuple[PluginRecord, list[Scenario]]]:
    """Each plug-in, with the configurations that had it. One with no record, as after a crash, has only its name."""
    accounts = [(result.plugins, _simulated(from_toml(result.scenario, needs=()))) for result in source.results]
    if source.run:
        accounts.append((list(source.plugins), [each.scenario for each in source.measurements]))
    for recorded, scenarios in accounts:
        named = dict.fromkeys((kind, each.chosen(kind)) for each in scenarios for kind in SLOTS)
        for kind, name in named:
            if not SLOTS[kind].is_built_in(name):
                records = [each for each in recorded if (each.kind, each.name) == (kind, name)]
                for record in records or [PluginRecord(name, kind, hash="", source="")]:
                    yield record, [each for each in scenarios if each.chosen(kind) == name]


def _simulated(scenario: Scenario) -> list[Scenario]:
    return [state for _, state in states(scenario)][1:] if scenario.sweep.axes else [scenario]


def _options(plugin: PluginRecord, scenarios: list[Scenario]) -> str:
    """Every value that each of its options had, as in "taps = 3, 5; soft = true"."""
    section, described = SLOTS[plugin.kind].section, []
    stated = {name: None for each in scenarios for name in getattr(each, section).options}
    for option, default in (plugin.defaults if plugin.hash else stated).items():
        values = (get_value(each, section + OPTIONS + option) for each in scenarios)
        words = dict.fromkeys(show_value(default if value is None else value) for value in values)
        described.append(f"{option} = {', '.join(words)}")
    return "; ".join(described)
