"""What the screen says of fixed telemetry."""

import math
import threading

import pytest
from msgspec.structs import replace

from testbed.link.telemetry import Progress
from testbed.runlog.records import Event
from testbed.scenario import PathSpec, with_changes
from tests.tui.fixed import ON_PLUTO, SCENARIO, SWEEP, app_showing, running, sweep_progress
from tests.tui.support import PATIENCE_S, enter, screen_text, until, until_shown
from tui.plots.panel import Panel
from tui.screens.pages import PAGES

LAST = running(60)


async def test_only_the_panels_whose_data_is_old_say_so():
    app = app_showing()
    unheard = replace(LAST.totals, frames_sent=4000, frames_missed=4000 - LAST.totals.frames_received)
    aged = {"view": replace(LAST.view, age_s=12), "signal": replace(LAST.signal, age_s=12)}
    app.session.client.telemetry = running(84, counts=unheard, totals=unheard, locked=False, **aged)
    async with app.run_test(size=(100, 40)) as pilot:
        for text in ("Constellation · old: 12 s", "BER over time · old: 12 s", "11.4 old", "Spectrum ─", "PAPR ─"):
            await until_shown(pilot, text)


async def test_text_from_users_and_devices_stays_text():
    text = "[/][red]x\x1b[2J"
    scenario = replace(ON_PLUTO, name=text, radio=replace(ON_PLUTO.radio, device=f"soapy:{text}"))
    event = Event(1, "2026-01-05T10:00:00+00:00", "error", "radio", text)
    app = app_showing(scenario=scenario, on_air=True, folder=text, events=[event])
    async with app.run_test(size=(170, 44), notifications=True) as pilot:
        await pilot.press("7")
        app.notify(text)
        # The title, the banner, the folder, the event and the notice.
        await until(pilot, lambda: screen_text(app).count("[/][red]x") == 5)
        assert "\x1b" not in screen_text(app)


async def test_estimates_are_laid_over_the_true_paths_whatever_the_carrier_offset():
    true = [PathSpec(0, 0, 0, 500), PathSpec(0, 0, 9e-6, -500)]
    view = replace(LAST.view, true_paths=true, paths=[PathSpec(0, 0, 0, 90_500), PathSpec(0, 0, 9e-6, 89_500)])
    app = app_showing(config=1, view=view, scenario=ON_PLUTO)
    async with app.run_test(size=(120, 30)) as pilot:
        await pilot.press("5")
        await until_shown(pilot, "Doppler − mean (Hz)")
        assert (screen_text(app).count("◉"), screen_text(app).count("○")) == (3, 1)  # the legend has one of each


async def test_a_timeline_ticks_off_its_steps_in_order_of_time():
    steps = [{"at_s": 9, "channel.ebn0_db": 3}, {"at_frame": 10, "receiver.detector": "ep"}]
    app = app_showing(plan=with_changes(SCENARIO, {"timeline": steps}), progress=Progress(0.5, [], 0, 1, 2))
    async with app.run_test() as pilot:
        await until_shown(pilot, "Timeline: 1 of 2 steps done")
        await until_shown(pilot, "channel.ebn0_db = 3")
        assert "✓ frame 10 receiver.detector = ep 9 s channel" in " ".join(screen_text(app).split())


async def test_warnings_are_counted_on_the_log_tab_until_they_are_read():
    async with app_showing().run_test() as pilot:
        await until_shown(pilot, "7 Log ▲1")
        await pilot.press("7")
        await until_shown(pilot, "warning gain_db = -30.1 became -30")
        await pilot.press("1")
        await until_shown(pilot, "in-phase")
        assert "▲" not in screen_text(pilot.app)


async def test_with_no_colour_the_words_and_marks_still_tell_all(monkeypatch):
    monkeypatch.setenv("NO_COLOR", "1")
    async with app_showing(scenario=ON_PLUTO, on_air=True, locked=False).run_test(size=(120, 40)) as pilot:
        for text in ("ON AIR", "NO LOCK", "✗ Signal but no lock", "∘ OFDM", "◉ both"):
            await until_shown(pilot, text)


async def test_stop_does_not_wait_behind_a_change_that_the_link_has_yet_to_take():
    app, stopped = app_showing(), threading.Event()
    app.session.client.change = lambda changes: stopped.wait(PATIENCE_S)
    app.session.client.stop = stopped.set
    async with app.run_test() as pilot:
        await pilot.press("c", "down")
        await enter(pilot, "4")
        await until_shown(pilot, "Waiting for the link")
        await pilot.press("escape", "s")
        await until(pilot, stopped.is_set)


async def test_the_palette_finds_any_key():
    async with app_showing().run_test() as pilot:
        await pilot.press("ctrl+p", *"adc_bits")
        await until_shown(pilot, "Set impairments.adc_bits")
        await pilot.press("enter")
        await until_shown(pilot, "━ impairments.adc_bits ━")


async def test_only_visible_plots_with_new_data_are_drawn(monkeypatch):
    drawn = []
    redraw = Panel.redraw
    monkeypatch.setattr(Panel, "redraw", lambda panel, state: (drawn.append(panel.TITLE), redraw(panel, state)))
    app = app_showing()
    async with app.run_test() as pilot:
        await until_shown(pilot, "in-phase")
        await pilot.pause()
        assert set(drawn) == {"BER over time", "Constellation"}
        drawn.clear()
        app.session.client.telemetry = replace(running(61), counts=LAST.counts, totals=LAST.totals)
        await until(pilot, lambda: drawn)
        app.look()
        assert drawn == ["Constellation"]


@pytest.mark.parametrize("size", [(80, 24), (40, 15)])
async def test_every_page_survives_broken_samples_and_a_cramped_terminal(size):
    broken = [math.nan, math.inf, -math.inf, 1e30] * 64
    app = app_showing(
        config=1,
        plan=SWEEP,
        progress=sweep_progress(),
        view=replace(LAST.view, symbols_i=broken, symbols_q=broken[::-1], paths=[], true_paths=[], iterations=[0]),
        spectrum=replace(LAST.spectrum, power_db=broken, level_db=math.nan),
        signal=replace(LAST.signal, snr_db=math.inf, evm_db=math.nan, papr_db=None),
        papr_histogram=[1],
    )
    async with app.run_test(size=size) as pilot:
        await until(pilot, lambda: app.query_one("TabbedContent").active == "experiment")
        for number, page in enumerate(PAGES, 1):
            await pilot.press(str(number))
            app.look()
            await pilot.pause()
            assert app.query_one("TabbedContent").active == page
            assert "5.23e-4" in screen_text(app) or size[0] < 80
