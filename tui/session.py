"""The TUI's side of the controller: the scenario being worked on, and the commands. Nothing here draws."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from testbed.errors import InputError, LinkError
from testbed.link.client import Client, GoAheadNeeded
from testbed.link.telemetry import Telemetry
from testbed.plugins.identity import record_of
from testbed.plugins.origins import registered
from testbed.scenario import ALL_PLUGINS, Scenario, differences, scenario_warnings, to_toml, with_changes
from testbed.scenario.changes import without_swept
from tui.history import History
from tui.state import State


class Session:
    """`state` never blocks. The commands do, and raise InputError or LinkError with a message for the user.

    `draft` is what the next start would run: the scenario as opened, with every change made by hand since. What a
    sweep or a timeline changes stays out of it, so that they can be run again from their start.
    """

    def __init__(self, client: Client, scenario: Scenario, relaunch: Callable[[], Client] = Client.launch) -> None:
        self.client = client
        self.draft = scenario
        self._relaunch = relaunch
        self._plugins = [record_of(entry) for entry in registered()]
        self._history = History()
        self._seen = Telemetry()
        self._superseded_run: int | None = None
        self._refusal: str | None = None

    def state(self) -> State:
        telemetry = self.client.telemetry
        if telemetry.run == self._superseded_run:
            telemetry = Telemetry(on_air=telemetry.on_air)
        if telemetry is not self._seen:
            if telemetry.run != self._seen.run:
                self._history = History()
            self._history.add(telemetry)
            self._seen = telemetry
        in_force = telemetry.scenario if telemetry.active or not self.client.owner else None
        if in_force and not (self.draft.sweep.axes or self.draft.timeline):
            self.draft = replace(in_force, run=self.draft.run)  # others who are attached can change it too
        problem = self.client.lost or self._refusal
        attached = not self.client.owner
        plugins = telemetry.plugins if attached else self._plugins
        return State(in_force or self.draft, telemetry, self._history, problem, attached, plugins)

    def open(self, scenario: Scenario) -> None:
        """End the run, and put away its figures, which say nothing of this scenario."""
        self.stop()
        self._superseded_run = self.client.telemetry.run
        self.draft, self._refusal = scenario, None

    def start(self, *, transmit: bool = False) -> None:
        """Raises GoAheadNeeded before keying a real transmitter. Any other refusal becomes the state's problem."""
        if self.client.telemetry.active:  # the key was pressed twice
            return
        self._refusal = None
        if self.client.lost:
            self.client.close()
            self.client, self._superseded_run = self._relaunch(), None
        try:
            self.client.start(self.draft.for_tui(), transmit=transmit)
        except GoAheadNeeded:
            raise
        except InputError as error:
            self._refusal = f"{error}. Press c for the settings, then s to start."
        except LinkError as error:
            self._refusal = str(error)

    def stop(self) -> None:
        if self.client.telemetry.active:
            self.client.stop()

    def reset(self) -> None:
        self.client.reset()
        self._history = History()

    def toggle_recording(self) -> None:
        self.client.record(not self.client.telemetry.recording)

    def change(self, changes: Mapping[str, Any]) -> list[str]:
        """Change keys of the running link or, between runs, of the draft. Returns the warnings that this brings."""
        needs = ALL_PLUGINS if self.client.owner else ()  # a guest leaves plug-ins to the controller, which has them
        before, after = self.draft, with_changes(self.draft, changes, needs=needs)
        if self.client.telemetry.active or not self.client.owner:
            self.client.change(changes)
        self.draft, self._refusal = without_swept(after, differences(before, after)), None
        known = scenario_warnings(before)
        return [warning for warning in scenario_warnings(self.draft) if warning not in known]

    def save(self, name: str, *, overwrite: bool = False) -> Path:
        """Write the draft as a scenario named after its file. Raises FileExistsError unless told to overwrite."""
        name = name.strip()
        if not name:
            raise InputError("give the file a name, such as my-link.toml")
        file = Path(name if name.lower().endswith(".toml") else f"{name}.toml")
        try:
            file = file.expanduser()
            text = to_toml(replace(self.draft, name=file.stem))
            with file.open("w" if overwrite else "x", encoding="utf-8") as output:
                output.write(text)
        except FileExistsError:
            raise
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(f"{file} cannot be written: {getattr(error, 'strerror', error)}") from None
        return file
