"""The TUI against real processes."""

import asyncio
import json
from pathlib import Path

import psutil
import pytest

from dsp.channel.jakes import SINUSOIDS
from testbed.link.client import Client
from testbed.scenario import PathSpec, load_scenario
from tests.drivers.measured.files import save, watermark
from tests.drivers.support import require
from tests.simulated.pluto import SimulatedPluto
from tests.tui.support import (
    GENTLE,
    enter,
    events_in,
    live,
    screen_text,
    until,
    until_closed,
    until_counting,
    until_shown,
)
from tui import units

pytestmark = pytest.mark.slow


async def test_it_streams_at_once_and_its_last_figures_are_those_of_the_run_folder():
    async with live() as pilot:
        app = pilot.app
        await until_shown(pilot, "LOCKED")
        await until(pilot, lambda: app.state.history.ber)
        await pilot.press("w")
        await until_shown(pilot, "● REC")
        await pilot.press("s")
        await until_shown(pilot, "Constellation · old: run ended")
        folder = Path(app.state.telemetry.folder)
        summary = json.loads((folder / "summary.json").read_text())
        words = " ".join(screen_text(app).split())
        assert f"received {summary['frames_received']:,} " in words
        assert f" {summary['bit_errors']:,} error" in words
        assert any(file.stat().st_size for file in folder.rglob("*.sigmf-data"))

        await pilot.press("s")
        await until_counting(pilot)
        assert Path(app.state.telemetry.folder) != folder
        await pilot.press("r")
        await until(pilot, lambda: app.state.telemetry.counts.bits < app.state.telemetry.totals.bits)


async def test_settings_change_the_running_link_and_a_bad_value_is_refused_in_place():
    async with live() as pilot:
        app = pilot.app
        await until_counting(pilot)
        await pilot.press("c", "down")
        await enter(pilot, "[b]many")
        await until_shown(pilot, "✗ waveform.m")
        assert "[b]many" in str(app.query_one("#waveform-m .note").content)
        frames = app.state.telemetry.counts.frames_received
        await until(pilot, lambda: app.state.telemetry.counts.frames_received > frames)
        assert app.state.telemetry.config == 0

        await enter(pilot, "4")
        await until_shown(pilot, "GOCDM 4×32 QPSK")
        await pilot.click("#waveform-modulation Select")
        await pilot.press("up", "enter")
        await until_shown(pilot, "GOCDM 4×32 BPSK")
        await until_counting(pilot)
        telemetry = app.state.telemetry
        assert telemetry.counts.bits == telemetry.counts.frames_received * 8 * (4 * 32 - 16)  # less the pilots
        changes = [event.message for event in telemetry.events if event.kind == "change"]
        assert len(changes) == 2 and "waveform.m = 4" in changes[0] and "bpsk" in changes[1]

        await pilot.press("escape", "=")
        app.screen.query_one("#key").value = "channel.ebn0_db"
        await pilot.press("tab")
        await enter(pilot, "-40 dB")
        await until_closed(pilot)
        await until_shown(pilot, "Signal but no lock")
        await until_shown(pilot, "noise only")


async def test_paths_are_added_changed_and_removed_and_the_result_is_saved(tmp_path):
    async with live() as pilot:
        app = pilot.app
        await until_counting(pilot)
        await pilot.press("5")
        await until_shown(pilot, "0.0 dB")
        await pilot.press("a", "down", "down")
        await enter(pilot, "-1 us")
        await until_shown(pilot, "✗")
        await enter(pilot, "120 us")
        await until_closed(pilot)
        await until(pilot, lambda: any(abs(path.delay_s - 120e-6) < 1e-6 for path in found_paths(app)))

        await until_shown(pilot, "120 µs")
        await pilot.press("down", "enter")
        await enter(pilot, "-3")
        await until_closed(pilot)
        await until_shown(pilot, "-3.0 dB")
        await pilot.press("up")
        await pilot.click("#remove")
        remaining = (PathSpec(gain_db=-3, delay_s=120e-6),)
        await until(pilot, lambda: app.state.telemetry.scenario.channel.paths == remaining)

        kept = tmp_path / "mine.toml"
        kept.write_text("precious")
        await pilot.press("ctrl+s")
        await enter(pilot, "mine")
        await until_shown(pilot, "mine.toml exists")
        assert kept.read_text() == "precious"
        await pilot.press("enter")
        await until_closed(pilot)
    saved = load_scenario(kept)
    assert (saved.name, saved.channel.paths, saved.run) == ("mine", remaining, load_scenario("loopback").run)


async def test_the_pilot_share_changes_live_and_jakes_fading_freezes_into_its_sinusoids():
    fading = {"channel.paths": [], "channel.profile": "epa", "channel.doppler_spectrum": "jakes"}
    async with live(GENTLE | fading | {"channel.max_doppler_hz": 50, "channel.ebn0_db": 25}) as pilot:
        app = pilot.app
        await until_counting(pilot)
        await pilot.press("c", *["down"] * 5)
        await enter(pilot, "25 %")
        await until(pilot, lambda: app.state.telemetry.config == 1 and app.state.telemetry.counts.bits)
        counts = app.state.telemetry.counts
        assert counts.bits == counts.frames_received * 8 * 192 * 2

        await pilot.press("escape", "5")
        await until(pilot, lambda: not app.query_one("#freeze").disabled)
        await pilot.press("f")
        await until(pilot, lambda: app.state.measured.channel.paths)
        assert (len(app.state.measured.channel.paths), app.state.measured.is_jakes) == (SINUSOIDS, False)


def found_paths(app):
    return app.state.telemetry.view.paths if app.state.telemetry.view else []


async def test_an_opened_sweep_shows_each_point(tmp_path):
    (tmp_path / "steps.toml").write_text('run = { frames = 12, pace = "free" }\nsweep.channel.ebn0_db = [3, 6]\n')
    async with live() as pilot:
        await pilot.press("o")
        await enter(pilot, "nowhere.toml")
        await until_shown(pilot, "neither a file nor a bundled name")
        await enter(pilot, "steps.toml")
        await until_shown(pilot, "2 of 2 points done")
        points = pilot.app.state.telemetry.progress.points
        assert points[0].counts.ber > points[1].counts.ber > 0
        for point in points:
            await until_shown(pilot, units.ber(point.counts))


async def test_several_can_attach_and_leaving_does_not_stop_the_run():
    with Client.launch() as owner:
        address = owner.start(load_scenario("loopback", GENTLE).for_tui()).address
        with Client.attach(address) as other:
            async with live(client=Client.attach(address)) as pilot:
                await until_shown(pilot, "attached")
                await until_counting(pilot)
                await asyncio.to_thread(other.change, {"receiver.detector": "mmse"})
                await until_shown(pilot, "MMSE")
                await pilot.press("s")
                await until_shown(pilot, "Stop the run?")
                await pilot.press("enter")
                await until_closed(pilot)
                await pilot.press("q")
            frames = other.telemetry.totals.frames_received
            later = other.wait(lambda telemetry: telemetry.totals.frames_received > frames + 20, 60)
            assert (later.state, later.run) == ("running", 1)


async def test_a_dead_controller_is_reported_and_a_new_run_can_start():
    async with live() as pilot:
        await until_counting(pilot)
        psutil.Process(pilot.app.state.telemetry.processes["rx"].pid).parent().kill()
        await until_shown(pilot, "the controller was killed by SIGKILL")
        assert "running" not in screen_text(pilot.app)
        await pilot.press("s")
        await until_counting(pilot)
        assert pilot.app.state.problem is None


async def test_a_radio_transmits_only_after_a_yes_and_one_key_silences_it():
    require("pyadi-iio", "libiio0")
    radio = {"radio.frequency_hz": 2.4e9, "radio.tx.gain_db": -20, "radio.rx.gain_db": 40}
    with SimulatedPluto(patient=True) as pluto:
        async with live(radio, name="pluto") as pilot:
            await until_shown(pilot, "has no address")
            await pilot.press("c")
            pilot.app.query_one("#radio-device Input").focus()
            await enter(pilot, pluto.tx.device)
            await until_shown(pilot, "Press s to start")
            await pilot.press("escape", "s")
            await until_shown(pilot, "Transmit with a real radio?")
            question = str(pilot.app.screen.query_one("Static").content)
            assert all(fact in question for fact in (pluto.tx.device, "2400 MHz", "-20 dB"))
            assert "--transmit" not in question
            await pilot.press("enter")
            await until_closed(pilot)
            assert not Path("runs").exists() and not pluto.tx.chip.samples_sent

            await pilot.press("s")
            await until_shown(pilot, "Transmit with a real radio?")
            await pilot.press("y")
            await until_shown(pilot, "ON AIR")
            await until(pilot, lambda: pluto.tx.chip.samples_sent and not pluto.tx.chip.is_silent)
            await pilot.press("ctrl+s", "f9")  # while typing in a dialog
            await until(pilot, lambda: pluto.tx.chip.is_silent and not pilot.app.state.telemetry.active)
            await pilot.press("escape")
            await until(pilot, lambda: "ON AIR" not in screen_text(pilot.app))
            folder = Path(pilot.app.state.telemetry.folder)
            assert any("silenced" in event["message"] for event in events_in(folder))


async def test_a_measured_channel_is_named_and_shown_without_true_paths(tmp_path):
    keys = {"channel.replay": save(tmp_path / "sea.mat", watermark()), "channel.replay_loop": True}
    async with live(keys | {"run.frames": None}, name="underwater", size=(160, 40)) as pilot:
        await until_shown(pilot, "sea.mat")
        await until(pilot, lambda: pilot.app.state.telemetry.view)
        view = pilot.app.state.telemetry.view
        assert view.paths and not view.true_paths
