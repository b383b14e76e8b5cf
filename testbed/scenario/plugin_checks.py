"""Whether the plug-ins that a scenario names are loaded, and whether its options are theirs."""

from collections.abc import Collection, Iterable

from testbed.errors import InputError
from testbed.plugins import broken_installed
from testbed.scenario.model import Scenario
from testbed.scenario.rules import quote, suggest
from testbed.scenario.slots import OPTIONS, SLOTS, is_option, option_names, owners


def check_loaded(scenario: Scenario, needs: Collection[str]) -> None:
    """Raise InputError for the first plug-in, of the kinds in `needs`, that is named and not registered."""
    for kind, name in scenario.plugins_missing():
        if kind in needs:
            slot = SLOTS[kind]
            advice = suggest(name, slot)
            raise InputError(
                f"{slot.key} = {quote(name)}: {advice}{'It' if advice else 'it'} must be one of "
                f"{', '.join(slot)}. If the {kind} {name} is a plug-in, load it with --plugin FILE.py "
                f"(in Python, testbed.load_plugin){''.join(f'. Note that {line}' for line in broken_installed())}"
            )


def check_options(scenario: Scenario, names: Iterable[str]) -> None:
    """Raise InputError if any of these keys is an option that none of the scenario's plug-ins has."""
    for name in filter(is_option, names):
        if is_spare(scenario, name):
            section, _, option = name.partition(OPTIONS)
            entries = [entry for entry in scenario.entries_planned() if SLOTS[entry.kind].section == section]
            known = [each.partition(OPTIONS)[2] for each in option_names(entries)]
            users = " or ".join(f"the {entry.kind} {entry.name}" for entry in entries)
            if known:
                advice = suggest(option, known)
                remedy = f"{advice}{'The' if advice else 'the'} options are {', '.join(known)}"
            else:
                keys = " or ".join(slot.key for slot in SLOTS.values() if slot.section == section)
                remedy = f"only plug-ins have options, so name one in {keys}"
            raise InputError(f"{name} is not an option of {users}: {remedy}")


def is_spare(scenario: Scenario, name: str) -> bool:
    """Whether it is certain that nothing in the scenario, its sweep or its timeline reads this option."""
    section = name.partition(OPTIONS)[0]
    is_unknown = any(SLOTS[kind].section == section for kind, _ in scenario.plugins_missing())
    return not is_unknown and not owners(name, scenario.entries_planned())
