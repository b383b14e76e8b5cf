import pytest
from msgspec.structs import replace

from testbed.link.telemetry import Health, NoLock, ProcessStatus, Spectrum
from testbed.scenario import with_changes
from tests.tui.fixed import ON_PLUTO, SCENARIO, counts, running, session_after
from tui.hints import hints


def titles(*snapshots):
    return [hint.title for hint in hints(session_after(snapshots).state())]


def heard(inside_db, beside_db, **changes):
    """What a radio at oversample 2 hears: its own filter's skirts, a spike at DC, and the two levels."""
    power_db = [beside_db - 15] * 16 + [beside_db] * 48 + [inside_db] * 128 + [beside_db] * 48 + [beside_db - 15] * 16
    power_db[128] += 30
    return Spectrum(99, 2e6, power_db, inside_db, **{"clipped": 0.0} | changes)


def ended(*verdicts):
    return {"state": "finished", "summary": {"expectations": [{"passed": each, "message": ""} for each in verdicts]}}


ONE_MISSED = dict.fromkeys(("counts", "totals"), counts(99, 900, missed=1))
FLAGGED = replace(counts(99, 900), frames_channel_lost=3, frames_not_converged=1)
UNLOCKED_PLUTO = {"locked": False, "scenario": ON_PLUTO}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, ["The link is up"]),
        ({"state": "starting", "processes": {"rx": ProcessStatus("compiling")}}, ["Compiling kernels"]),
        ({"state": "finished"}, ["Run ended"]),
        (ended(True), ["Run ended, expectations met"]),
        (ended(True, False), ["Run ended, 1 of 2 expectations failed"]),
        ({"state": "failed", "error": "RX was killed"}, ["Failed"]),
        ({"locked": False, "spectrum": None}, ["Waiting for samples"]),
        ({"locked": False, "spectrum": None, "elapsed_s": 60}, ["No samples"]),
        ({"locked": False, "spectrum": heard(-30, -50, age_s=3)}, ["No samples"]),
        ({"locked": False, "spectrum": heard(-200, -200)}, ["No signal"]),
        ({"locked": False}, ["Signal but no lock"]),
        ({**UNLOCKED_PLUTO, "spectrum": heard(-30, -30.5)}, ["No signal"]),
        ({**UNLOCKED_PLUTO, "spectrum": heard(-75, -80)}, ["Signal but no lock"]),
        ({**UNLOCKED_PLUTO, "spectrum": heard(0, -20, clipped=0.2)}, ["Signal but no lock", "RX is clipping"]),
        ({"locked": False, "no_lock": NoLock("Wrong sample rate", "so it is")}, ["Wrong sample rate"]),
        ({"no_lock": NoLock("Frames are cut", "by gaps")}, ["Frames are cut"]),
        ({"rx_load": 1.3}, ["RX is too slow"]),
        ({"rx_load": 1.3, "scenario": with_changes(SCENARIO, {"run.pace": "free"})}, ["The link is up"]),
        ({"health": Health(dropped_samples=9), **ONE_MISSED}, ["RX is too slow"]),
        ({"health": Health(overflows=1, underflows=1)}, ["RX is too slow", "TX underflow"]),
        ({"health": Health(tx_clipped=40)}, ["TX is clipping"]),
        (ONE_MISSED, ["Frames are being missed"]),
        ({"view": replace(running(2).view, beyond_prefix=0.2)}, ["Delay beyond the prefix"]),
        ({"counts": counts(1, 8100)}, ["The bits do not match"]),
        ({"counts": replace(counts(1, 8100), frames_other_seed=1)}, ["Scored with another seed"]),
        ({"locked": False, "counts": replace(counts(1, 0, 1), frames_other_scenario=1)}, ["TX has another scenario"]),
        ({"counts": FLAGGED}, ["Channel lost in 3 frames", "MP did not converge in 1 frame", "The link is up"]),
        ({"counts": FLAGGED, **ended()}, ["Run ended", "Channel lost in 3 frames", "MP did not converge in 1 frame"]),
    ],
)
def test_each_condition_gets_its_hint(changes, expected):
    assert titles(running(1), running(2, **changes)) == expected


def test_trouble_that_has_stopped_is_dropped_after_a_few_seconds():
    health = Health(underflows=3)
    assert titles(running(1), running(2, health=health), running(8, health=health)) == ["TX underflow"]
    assert titles(running(1), running(2, health=health), running(14, health=health)) == ["The link is up"]


def test_compiling_shows_how_far_it_is():
    processes = {"air": ProcessStatus("compiling"), "rx": ProcessStatus("compiling", compiled=0.25)}
    (hint,) = hints(session_after([running(state="starting", processes=processes)]).state())
    assert hint.advice.startswith("█" * 5 + "░" * 15 + " 25%")


def test_a_speed_takes_the_place_of_the_clock_offset():
    (hint,) = hints(session_after([running(signal=replace(running().signal, speed_m_s=-7.996))]).state())
    assert "speed -8.00 m/s" in hint.advice and "clock" not in hint.advice
