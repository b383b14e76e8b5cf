"""Plug-ins in the TUI: on a live link, and for a guest that has not loaded them."""

from msgspec.structs import replace
from textual.widgets import Input, Select

import testbed
from testbed.plugins import PluginRecord
from testbed.scenario import with_changes
from tests.testbed.scenario.plugins import forget
from tests.tui.fixed import SCENARIO, running, session_after
from tests.tui.support import GENTLE, enter, events_in, live, until, until_counting, until_shown
from tui.app import Instrument

PLUGIN = """
import numpy as np
import dsp

@dsp.register_detector("one_tap")
def one_tap(blocks, channel, waveform, prior, *, fails=False):
    if fails:
        raise RuntimeError("my own mistake")
    tap = abs(channel.gains).sum(axis=(0, 2)).argmax()
    sent = np.roll(blocks / channel.gains[:, tap], -channel.delays[tap], axis=1)
    return waveform.demodulate(sent), np.full(blocks.shape, 0.1)
"""


async def test_a_plugin_is_chosen_from_the_menu_and_its_error_is_shown(tmp_path, request):
    request.addfinalizer(forget)
    (tmp_path / "one_tap.py").write_text(PLUGIN)
    testbed.load_plugin(tmp_path / "one_tap.py")
    async with live(GENTLE | {"waveform.data_blocks": 2}) as pilot:
        app = pilot.app
        await until_counting(pilot)
        await pilot.press("c")
        app.screen.query_one("#receiver-detector Select").focus()
        await pilot.press("enter", "end", "enter")
        await until(pilot, lambda: app.screen.query("#receiver-options-fails Input"))
        await until(pilot, lambda: app.state.telemetry.config == 1 and app.state.telemetry.counts.frames_received)
        app.screen.query_one("#receiver-options-fails Input").focus()
        await enter(pilot, "true")
        await until_shown(pilot, "✗ Failed")
        await until_shown(pilot, "mistake")
        folder = tmp_path / app.state.telemetry.folder
    changes = [event["data"]["changes"] for event in events_in(folder) if event["kind"] == "change"]
    assert changes == [{"receiver.detector": "one_tap"}, {"receiver.options.fails": True}]


async def test_a_guest_sees_and_steers_plugins_that_it_lacks():
    scenario = with_changes(SCENARIO, {"waveform.kind": "theirs", "receiver.detector": "ep"}, needs=())
    plugins = [
        PluginRecord("theirs", "waveform", "0", "a.py", {"turn": 0.25}),
        PluginRecord("also", "code", "1", "b.py"),
    ]
    session = session_after([running(scenario=scenario, plugins=plugins)], owner=False)
    sent = []
    session.client.change = sent.append
    async with Instrument(session).run_test(size=(170, 44)) as pilot:
        screen = pilot.app.screen
        await until(pilot, lambda: screen.query("#waveform-options-turn Input"))
        await until_shown(pilot, "theirs 8×32 QPSK")
        assert screen.query_one("#waveform-kind Select", Select).value == "theirs"
        assert pilot.app.state.choices("code") == ["none", "ldpc", "also"]
        option = screen.query_one("#waveform-options-turn Input", Input)
        assert option.placeholder == "0.25"
        option.focus()
        await enter(pilot, "0.5")
        await until(pilot, lambda: sent)
        changed = replace(scenario, waveform=replace(scenario.waveform, options={"turn": 0.75}))
        session.client.telemetry = running(2, scenario=changed, plugins=plugins)
        await until(pilot, lambda: option.value == "0.75")
    assert sent == [{"waveform.options.turn": "0.5"}]
