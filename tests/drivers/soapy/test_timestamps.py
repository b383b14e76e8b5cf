import pytest

from drivers.soapy.timestamps import Timestamps

RATE_HZ, COUNT = 1e6, 100_000


def gaps(positions, elapsed_s):
    """What is made of reads stamped at these multiples of their own length, that long after the stream started."""
    clock_s = [0.0]
    timestamps = Timestamps(RATE_HZ, lambda: clock_s[0])
    clock_s[0] = elapsed_s
    stamps_ns = [None if each is None else round(each * COUNT * 1e9 / RATE_HZ) for each in positions]
    return [timestamps.missing_before(stamp_ns, COUNT) / COUNT for stamp_ns in stamps_ns]


@pytest.mark.parametrize(
    ("positions", "elapsed_s", "expected"),
    [
        pytest.param([5, 6, 7, 8, 11, 13], 1.0, [0, 0, 0, 0, 2, 1], id="true gaps"),
        pytest.param([0, 2, 4, 6, 8, 10], 9.0, [0] * 6, id="twice as fast, to a late reader"),
        pytest.param([0, 0.5, 1, 1.5, 2, 2.5], 9.0, [0] * 6, id="half as fast"),
        pytest.param([0, 1, 2, 3, 50, 51], 0.6, [0] * 6, id="a jump longer than the stream has run"),
        pytest.param([4, 5, 6, 7, 0, 3], 9.0, [0] * 6, id="set back, so no longer trusted"),
        pytest.param([0, 9, 10, 11, 12, 14], 9.0, [0, 0, 0, 0, 0, 1], id="trusted after a bad start"),
        pytest.param([0, 1, 2, 3, None, 5], 9.0, [0] * 6, id="one is absent"),
    ],
)
def test_only_a_believable_jump_is_a_gap(positions, elapsed_s, expected):
    assert gaps(positions, elapsed_s) == expected
