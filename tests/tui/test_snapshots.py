"""Pictures of fixed telemetry at two sizes. After a change of looks, run these tests with --snapshot-update."""

import pytest

from tests.tui.fixed import ON_PLUTO, SWEEP, app_showing, sweep_progress
from tests.tui.support import screen_text, until_shown

SMALL, LARGE = (80, 24), (170, 44)
SWEEPING = {"plan": SWEEP, "progress": sweep_progress()}
ON_AIR = {"scenario": ON_PLUTO, "on_air": True, "locked": False}

# The terminal's size, what differs from a healthy link, the keys pressed, and a text that shows that they have acted.
PICTURES = {
    "small-overview": (SMALL, {}, "", "in-phase"),
    "small-paths": (SMALL, {}, "5", "Doppler (kHz)"),
    "small-sweep": (SMALL, SWEEPING, "", "channel.ebn0_db"),
    "small-on-air-light": (SMALL, ON_AIR, "tc", "Eb/N0 (dB)"),
    "large-overview": (LARGE, {}, "", "in-phase"),
    "large-papr-light": (LARGE, ON_AIR, "t4", "OFDM in theory"),
}


@pytest.mark.parametrize("name", PICTURES)
def test_picture(snap_compare, name):
    size, changes, keys, sign = PICTURES[name]

    async def settle(pilot):
        await pilot.press(*keys)
        await until_shown(pilot, sign)
        # A hint can move the layout, which resizes the plots, which are then drawn again.
        seen = []
        while len(seen) < 3 or len(set(seen[-3:])) > 1:
            pilot.app.look()
            await pilot.pause()
            seen.append(screen_text(pilot.app))

    assert snap_compare(app_showing(**changes), terminal_size=size, run_before=settle)
