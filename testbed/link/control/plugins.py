"""The controller's checks on plug-ins: its own before they are used, and a node's against its own."""

from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from drivers.radio import Side
from testbed.errors import InputError
from testbed.plugins import PluginRecord, records
from testbed.scenario import Scenario
from testbed.scenario.slots import ALL_PLUGINS, SLOTS, TX_PLUGINS


def needed_by(side: Side) -> tuple[str, ...]:
    """The kinds of plug-in that one side runs."""
    return TX_PLUGINS if side == "tx" else ALL_PLUGINS


def check_waveforms(states: Iterable[Scenario]) -> None:
    """Raise PluginError for a user's waveform that is not unitary in any of these configurations."""
    own = (state for state in states if not SLOTS["waveform"].is_built_in(state.waveform.kind))
    for waveform in dict.fromkeys(state.block_waveform() for state in own):
        waveform.check()


class NodePlugins:
    """What the node that runs one side has loaded."""

    def __init__(self, side: Side, name: str, loaded: list[PluginRecord]) -> None:
        self._side, self._name = side, name
        self._loaded = {(record.kind, record.name): record for record in loaded}

    def differing(self, scenario: Scenario) -> Iterator[tuple[PluginRecord, str]]:
        """Its record, and a warning, for each plug-in that it runs with other code than ours. Raises InputError for
        one that it lacks."""
        for ours in records(scenario):
            if ours.kind not in needed_by(self._side):
                continue
            if not (theirs := self._loaded.get((ours.kind, ours.name))):
                raise InputError(f"{self._name} lacks {ours}: start it with `gocdm node {self._side} --plugin FILE.py`")
            if theirs.hash != ours.hash:
                warning = (
                    f"{ours} has another hash on {self._name} ({theirs.short_hash}) than on the controller "
                    f"({ours.short_hash}), and the node runs its own: copy {ours.source} there, and restart the node"
                )
                yield replace(theirs, node=self._name), warning
