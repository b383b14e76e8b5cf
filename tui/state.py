"""All that the widgets know of the link: its state, and a way to change it."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from testbed.link.telemetry import Telemetry
from testbed.plugins import PluginRecord
from testbed.scenario import Scenario
from testbed.scenario.slots import OPTIONS, SLOTS
from tui.history import History

Change = Callable[[Mapping[str, Any]], Awaitable[list[str]]]
"""Changes scenario keys and returns the new warnings. It raises InputError or LinkError if that was not done."""

SLOW_CHANGE_S = 0.7
WAITING = "Waiting for the link to take this…"
"""What to say of a change that takes longer than that, as one does while kernels compile."""

_OLD_S = 2.0


@dataclass(frozen=True)
class State:
    """`settings` is the scenario in force or, between runs, the one that would start.

    `problem` says why a start was refused or the controller is gone. `attached` marks a guest of someone else's run.
    `plugins` are those that the controller has, which a guest need not have loaded.
    """

    settings: Scenario
    telemetry: Telemetry = field(default_factory=Telemetry)
    history: History = field(default_factory=History)
    problem: str | None = None
    attached: bool = False
    plugins: Sequence[PluginRecord] = ()

    @property
    def has_payload(self) -> bool:
        """Whether the frames carry a user's data, so that their BER is unknown."""
        counts = self.telemetry.counts
        return not counts.bits and (self.telemetry.has_payload or counts.codewords > 0)

    @property
    def has_codewords(self) -> bool:
        return self.measured.is_coded or self.has_payload

    def choices(self, kind: str) -> list[str]:
        """The waveforms, codes, detectors or estimators that the link can use."""
        slot = SLOTS[kind]
        plugins = (plugin.name for plugin in self.plugins if plugin.kind == kind)
        return list(dict.fromkeys([*filter(slot.is_built_in, slot), *plugins, self.settings.chosen(kind)]))

    def option_defaults(self, *, in_force: bool = True) -> dict[str, Any]:
        """The options of the plug-ins that the settings name, or of all, by dotted name."""
        return {
            SLOTS[plugin.kind].section + OPTIONS + name: default
            for plugin in self.plugins
            if not in_force or self.settings.chosen(plugin.kind) == plugin.name
            for name, default in plugin.defaults.items()
        }

    @property
    def measured(self) -> Scenario:
        """The scenario that the figures were measured with."""
        return self.telemetry.scenario or self.settings

    @property
    def plan(self) -> Scenario:
        """The scenario with its sweep or timeline."""
        return self.telemetry.plan or self.settings

    @property
    def old_s(self) -> float:
        """The age at which data is old. A slow link, such as one under water, takes seconds over a frame."""
        scenario = self.measured
        return max(_OLD_S, 3 * scenario.frame_duration_s if scenario.run.pace == "realtime" else 0)

    def staleness(self, age_s: float | None) -> str:
        """What to say of data of that age: nothing if it is fresh, or if there is none."""
        if age_s is None:
            return ""
        if not self.telemetry.active:
            return "old: run ended"
        return f"old: {age_s:.0f} s" if age_s > self.old_s else ""
