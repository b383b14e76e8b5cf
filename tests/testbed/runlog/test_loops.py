import numpy as np
import pytest

from testbed.runlog.accounting import GapFiller
from testbed.runlog.loops import LoopFiller
from testbed.runlog.records import FrameRow

FRAME_S = 0.01


def filled(heard, patience=10_000):
    """The rows for frames heard as (number, start in frames), on a clock that is 150 ppm out and an echo that moves."""
    loops, gaps, jitter = LoopFiller(lambda config: FRAME_S, patience), GapFiller(), np.random.default_rng(0)
    found = [FrameRow(n, (at * 1.00015 + jitter.uniform(0, 2e-3)) * FRAME_S, 0, "received") for n, at in heard]
    rows = [each for row in found for each in loops.push(row)] + list(loops.flush())
    rows = [each for row in rows for each in gaps.rows_through(row)]
    assert [row for row in rows if row.received] == found
    return rows


def loop(length, slots, spacing=0.0, pause=0.0):
    return [(slot % length, slot * (1 + spacing) + slot // length * pause) for slot in slots]


@pytest.mark.parametrize("length", [1, 2, 5, 10, 37])
@pytest.mark.parametrize(("spacing", "pause"), [(0, 0), (0.23, 0), (0, 0.37), (0, 3.6)])
@pytest.mark.parametrize("seed", range(3))
def test_every_frame_lost_from_a_loop_is_counted_under_its_own_number(length, spacing, pause, seed):
    kept = np.random.default_rng(seed).random(400) > 0.3
    kept[[0, -1]], kept[100 : 150 + 40 * seed] = True, False
    rows = filled(loop(length, np.flatnonzero(kept).tolist(), spacing, pause))
    assert [(row.frame, row.received) for row in rows] == [(slot % length, kept[slot]) for slot in range(400)]


@pytest.mark.parametrize(
    ("heard", "missed"),
    [
        pytest.param(loop(10, [*range(7), *range(17, 25)]), 10, id="exactly one round"),
        pytest.param(loop(10, [*range(7), 28, 29]), 21, id="a fade, and the capture ends before the seam"),
        pytest.param(loop(10, [*range(7), *range(13, 17)]), 6, id="the loop's last frames are never heard"),
        pytest.param(loop(5, range(30), pause=2), 0, id="a file that ends in whole frames of silence"),
        pytest.param([(n, n + 40 * (n > 9)) for n in range(20)], 0, id="a pause"),
        pytest.param([(n, 3.0 * n) for n in range(20)], 0, id="spaced frames"),
        pytest.param([(n % 20, n + 55.4 * (n > 19)) for n in range(40)], 0, id="a restart"),
        pytest.param([(n, at) for at, n in enumerate([*range(9), *range(6, 20)])], 0, id="a buffer twice"),
    ],
)
def test_a_fade_is_told_from_a_pause(heard, missed):
    assert sum(not row.received for row in filled(heard)) == missed


def test_no_more_rows_are_held_than_patience_allows():
    loops = LoopFiller(lambda config: FRAME_S, 50)
    passed = [row for n in range(500) for row in loops.push(FrameRow(n, 3 * n * FRAME_S, 0, "received"))]
    assert len(passed) > 450
