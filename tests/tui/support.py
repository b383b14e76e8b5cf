"""Driving the TUI with Textual's pilot."""

import asyncio
import json
import time
from contextlib import asynccontextmanager

from testbed.link.client import Client
from testbed.scenario import load_scenario
from tui.app import Instrument
from tui.session import Session

PATIENCE_S = 240  # the first run may have to compile the kernels
GENTLE = {"waveform.sample_rate_hz": 1e5, "waveform.data_blocks": 8, "channel.paths": [{"delay_s": 0}]}
"""Changes to `loopback` that a busy machine can follow in real time."""


def screen_text(app):
    """What the terminal shows of the top screen."""
    return "\n".join(strip.text for strip in app.screen._compositor.render_strips())


async def until(pilot, condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline_s, f"gave up waiting, with this on the screen:\n{screen_text(pilot.app)}"
        await asyncio.sleep(0.1)


async def until_shown(pilot, text):
    await until(pilot, lambda: text in screen_text(pilot.app))


async def until_counting(pilot):
    await until(pilot, lambda: pilot.app.state.telemetry.active and pilot.app.state.telemetry.counts.frames_received)


async def enter(pilot, text):
    """Type into the focused input, in place of what it holds."""
    await until(pilot, lambda: hasattr(pilot.app.focused, "select_all"))
    pilot.app.focused.value = text
    await pilot.press("enter")


async def until_closed(pilot):
    await until(pilot, lambda: len(pilot.app.screen_stack) == 1)


@asynccontextmanager
async def live(changes=GENTLE, *, name="loopback", client=None, size=(100, 30)):
    """A pilot of the TUI on real processes."""
    session = Session(client or Client.launch(), load_scenario(name, changes))
    try:
        async with Instrument(session).run_test(size=size) as pilot:
            yield pilot
    finally:
        session.client.close()


def events_in(folder):
    return [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()]
