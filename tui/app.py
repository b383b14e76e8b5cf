"""The application: its keys, and the commands behind them."""

import asyncio
import signal
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, ClassVar, TypeVar

from textual import on, work
from textual.app import App, SystemCommand
from textual.binding import Binding, BindingType
from textual.screen import Screen

from testbed.errors import InputError, LinkError, showing_code_page_warnings
from testbed.link.client import Client, GoAheadNeeded
from testbed.link.telemetry import Telemetry
from testbed.scenario import KEYS, Scenario, get_value
from testbed.scenario.slots import SLOT_KEYS
from tui.palette import KeyCommands, settable
from tui.plots.panel import Panel
from tui.screens.bench import Bench
from tui.screens.confirm import Confirm
from tui.screens.form import Entry, Form
from tui.screens.help import Help
from tui.screens.pages import PAGES
from tui.screens.picker import Picker
from tui.session import Session
from tui.themes import DARK, LIGHT
from tui.widgets.field import typed
from tui.widgets.readout import printable

Result = TypeVar("Result")

REFRESH_HZ = 4.0
_CPU_SHARE = 0.11
"""Of one core at the default refresh."""


class Instrument(App[None]):
    """Starts the session's scenario at once, unless the session is attached to another's run."""

    TITLE = "gocdm"
    CSS_PATH = "app.tcss"
    COMMANDS = App.COMMANDS | {KeyCommands}
    HORIZONTAL_BREAKPOINTS = [(0, "-narrow"), (120, "-wide")]  # noqa: RUF012
    VERTICAL_BREAKPOINTS = [(0, "-short"), (34, "-tall")]  # noqa: RUF012
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("s", "start", "Start", tooltip="Start a new run with the present settings"),
        Binding("s", "stop", "Stop", tooltip="End the run"),
        Binding("x,f9", "silence", "Silence", priority=True, tooltip="Silence TX at once and end the run"),
        Binding("o", "open", "Open", tooltip="Open a scenario and start it"),
        Binding("c", "screen.settings", "Settings", tooltip="Show or hide the settings"),
        Binding("r", "reset", "Reset", tooltip="Reset the counters"),
        Binding("w", "record", "Record", tooltip="Start or end a recording of what RX hears"),
        Binding("equals_sign", "set_key", "Set a key", show=False, tooltip="Change any scenario key"),
        Binding("ctrl+s", "save", "Save", show=False, tooltip="Save the settings as a scenario"),
        Binding("t", "light_or_dark", "Light or dark", show=False, tooltip="Switch between the two themes"),
        Binding("question_mark,f1", "help", "Help", tooltip="The keys, and what the readouts mean"),
        Binding("q", "quit", "Quit", tooltip="Leave, and end the run unless attached to it"),
        Binding("ctrl+c", "quit", "Quit", show=False, priority=True),
    ]

    def __init__(self, session: Session, refresh_hz: float = REFRESH_HZ) -> None:
        super().__init__()
        self.session = session
        self.state = session.state()
        self._refresh_hz = refresh_hz
        self._bench = Bench(self._change, _CPU_SHARE * refresh_hz / REFRESH_HZ)
        self._in_turn = asyncio.Lock()
        self.animation_level = "none"
        self.register_theme(DARK)
        self.register_theme(LIGHT)
        self.theme = DARK.name

    def get_default_screen(self) -> Screen[None]:
        return self._bench

    def on_mount(self) -> None:
        self.set_interval(1 / self._refresh_hz, self.look)
        self.call_after_refresh(self.look)
        if not self.state.attached:
            self.action_start()
        self._turn_to_experiment()

    @on(Panel.Exposed)
    def look(self) -> None:
        """Show the newest telemetry."""
        if not self.is_running:  # the widgets are being taken down
            return
        before, self.state = self.state, self.session.state()
        if self.state.telemetry.active != before.telemetry.active:
            self._bench.refresh_bindings()
        self._bench.show(self.state)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool | None:
        """False hides a key, and None greys it."""
        active, attached = self.state.telemetry.active, self.state.attached
        if action in ("reset", "record"):
            return active or None
        return {"start": not active and not attached, "stop": active, "open": not attached}.get(action, True)

    def get_system_commands(self, screen: Screen[Any]) -> Iterable[SystemCommand]:
        if screen is not self._bench:
            return
        for binding in self.BINDINGS:
            if isinstance(binding, Binding) and binding.tooltip and self.check_action(binding.action, ()):
                yield SystemCommand(binding.description, binding.tooltip, partial(self.run_action, binding.action))
        for name, title in PAGES.items():
            yield SystemCommand(f"{title} page", "", partial(self._bench.action_page, name))
        yield from (each for each in super().get_system_commands(screen) if each.title in ("Theme", "Screenshot"))

    def notify(self, message: str, **options: Any) -> None:
        """Messages quote users and devices, so none is markup."""
        options["markup"] = False
        super().notify(printable(message), **options)

    async def _command(self, command: Callable[[], Result]) -> Result:
        """Run one of the session's blocking commands, after those that were given before it."""
        async with self._in_turn:
            try:
                return await asyncio.to_thread(command)
            finally:
                self.look()

    async def _attempt(self, command: Callable[[], object], *, urgent: bool = False) -> bool:
        """Whether the command worked. An `urgent` one goes at once, and again in its turn, to undo a queued start."""
        try:
            if urgent:
                await asyncio.to_thread(command)
            await self._command(command)
        except (InputError, LinkError) as error:
            self.notify(str(error), severity="error")
            return False
        return True

    async def _change(self, changes: Mapping[str, Any]) -> list[str]:
        return await self._command(partial(self.session.change, changes))

    def _turn_to_experiment(self) -> None:
        if self.state.plan.sweep.axes or self.state.plan.timeline:
            self._bench.call_after_refresh(self._bench.action_page, "experiment")

    @work
    async def action_start(self) -> None:
        try:
            await self._command(self.session.start)
        except GoAheadNeeded as needed:
            question = str(needed).removesuffix(", then add --transmit") + "."
            if await self.push_screen_wait(Confirm("Transmit with a real radio?", question, "Transmit")):
                await self._attempt(partial(self.session.start, transmit=True))

    @work
    async def action_stop(self) -> None:
        question = "This run was started elsewhere. Stopping it ends it for everyone, while q only leaves it."
        if not self.state.attached or await self.push_screen_wait(Confirm("Stop the run?", question, "Stop")):
            await self._attempt(self.session.stop, urgent=True)

    @work
    async def action_silence(self) -> None:
        if await self._attempt(self.session.client.silence, urgent=True):
            self.notify("TX is silent.")

    def action_open(self) -> None:
        self.push_screen(Picker(), self._open)

    def _open(self, scenario: Scenario | None) -> None:
        async def switch(scenario: Scenario) -> None:
            await self._attempt(partial(self.session.open, scenario))
            self._turn_to_experiment()
            self.action_start()

        if scenario:
            self.run_worker(switch(scenario))

    @work
    async def action_reset(self) -> None:
        await self._attempt(self.session.reset)

    @work
    async def action_record(self) -> None:
        await self._attempt(self.session.toggle_recording)

    def action_set_key(self, name: str = "") -> None:
        async def submit(values: dict[str, str]) -> None:
            for warning in await self._change({values.get("key", name): values["value"]}):
                self.notify(warning, severity="warning")

        if name:
            key = KEYS[name]
            choices = self.state.choices(SLOT_KEYS[name].kind) if name in SLOT_KEYS else [*key.choices]
            value = Entry("value", key.unit or "value", typed(name, get_value(self.state.settings, name)), choices)
            self.push_screen(Form(name, [value], submit, note=" ".join((key.help, ", ".join(choices)))))
        else:
            entries = [Entry("key", "key", suggestions=settable(self.state)), Entry("value", "value")]
            note = "Such as impairments.carrier_offset_hz and 20 kHz. → completes a key."
            self.push_screen(Form("Set a key", entries, submit, note=note))

    def action_save(self) -> None:
        warned: set[str] = set()

        async def submit(values: dict[str, str]) -> None:
            name = values["file"]
            try:
                file = self.session.save(name, overwrite=name in warned)
            except FileExistsError as error:
                warned.add(name)
                raise InputError(f"{error.filename} exists: save again to replace it, or give another name") from None
            self.notify(f"Saved {file}")

        entry = Entry("file", "file", f"my-{self.state.settings.name.removeprefix('my-')}.toml")
        note = "The present settings, as a file that gocdm run and gocdm tui take."
        self.push_screen(Form("Save as a scenario", [entry], submit, note=note, verb="Save"))

    def action_light_or_dark(self) -> None:
        self.theme = LIGHT.name if self.current_theme.dark else DARK.name

    def action_help(self) -> None:
        self.push_screen(Help())

    async def action_quit(self) -> None:
        self.exit()


def run(
    client: Client, scenario: Scenario, refresh_hz: float, relaunch: Callable[[], Client] = Client.launch
) -> tuple[int, Telemetry]:
    """Show the TUI until the user leaves, then close the client. Returns the exit status and the last telemetry.

    `relaunch` starts a controller in place of one that has died.
    """
    session = Session(client, scenario, relaunch)
    app = Instrument(session, refresh_hz)

    async def show() -> None:
        loop = asyncio.get_running_loop()
        signal.signal(signal.SIGTERM, lambda *_: loop.call_soon_threadsafe(app.exit))  # to restore the terminal
        try:
            await app.run_async()
        finally:
            session.client.close()  # which also ends any command that a thread is still waiting on

    with showing_code_page_warnings(partial(app.notify, severity="warning", markup=False)):
        asyncio.run(show())
    return app.return_code or 0, session.client.telemetry
