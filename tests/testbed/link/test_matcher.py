"""The rules by which frames get their configuration and their fate."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.errors import InputError
from testbed.link.control.admission import admit
from testbed.link.control.distributions import Latencies
from testbed.link.control.matcher import GRACE_S, FrameMatcher
from testbed.link.control.schedule import Schedule, Segment
from testbed.link.wire.commands import GoAheadNeeded
from testbed.link.wire.reports import Passed, Sent
from testbed.runlog.records import FrameRow
from testbed.scenario import load_scenario

SCENARIO = load_scenario("awgn")


def planned(frames, *, emulated):
    schedule = Schedule(Segment(0, 0, 0.0, SCENARIO))
    matcher = FrameMatcher(schedule, emulated=emulated)
    schedule.planned = frames
    return schedule, matcher


def sent(frame):
    return Sent(frame, 9.0, 9.5, b"", b"")


def heard(frame, config=0):
    return FrameRow(frame, 0.0, config, "received", bits=10)


def fates(rows):
    return [(row.frame, row.status) for row, _ in rows]


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.booleans(), min_size=1, max_size=30), st.randoms(use_true_random=False))
def test_however_the_two_sides_interleave_each_frame_gets_its_one_true_row(found, random):
    _, matcher = planned(len(found), emulated=True)
    turns = ["tx", "rx"] * len(found)
    random.shuffle(turns)
    numbers, rows = {side: iter(range(len(found))) for side in ("tx", "rx")}, []
    for side in turns:
        number = next(numbers[side])
        if side == "tx":
            matcher.add_sent(sent(number), 0.0)
        elif found[number]:
            assert matcher.add_received(heard(number))
        else:
            matcher.add_passed(Passed(number + 1, 0.0))
        rows += matcher.settle()
    assert fates(rows) == [(number, "received" if each else "missed") for number, each in enumerate(found)]


def test_echoes_and_strangers_are_not_counted():
    _, matcher = planned(3, emulated=False)
    matcher.add_sent(sent(0), 0.0)
    assert matcher.add_received(heard(0))
    assert not any(matcher.add_received(row) for row in (heard(0), heard(3), heard(1, config=7)))
    assert fates(matcher.settle()) == [(0, "received")]
    assert not matcher.add_received(heard(0))


def test_behind_a_radio_a_frame_is_missed_by_the_clock_unless_earlier_ones_are_still_coming():
    _, matcher = planned(2, emulated=False)
    for number in (0, 1):
        matcher.add_sent(sent(number), 100.0)
    matcher.add_passed(Passed(None, 100 + GRACE_S))
    assert not fates(matcher.settle())
    matcher.add_received(heard(0))
    matcher.add_passed(Passed(None, 100 + 2 * GRACE_S))
    assert fates(matcher.settle()) == [(0, "received")]
    matcher.add_passed(Passed(None, 101 + 2 * GRACE_S))
    assert fates(matcher.settle()) == [(1, "missed")]


def test_a_frame_that_was_heard_counts_though_tx_died_before_saying_so():
    _, matcher = planned(9, emulated=True)
    matcher.add_sent(sent(0), 0.0)
    matcher.add_received(heard(1))
    assert fates(matcher.flush()) == [(0, "missed"), (1, "received")]


def test_no_frame_is_granted_before_every_worker_knows_its_configuration():
    schedule, _ = planned(10, emulated=True)
    schedule.switch(SCENARIO)
    schedule.planned = 14
    schedule.switch(SCENARIO)
    schedule.planned = 20
    assert [schedule.grantable(acknowledged) for acknowledged in (0, 1, 2)] == [10, 14, 20]
    assert [schedule.at(frame).config for frame in (9, 10, 13, 14)] == [0, 1, 1, 2]
    assert schedule.spans(1, end=12) == {1: (10, 2)}


def test_latency_quantiles():
    latencies = Latencies()
    assert latencies.quantile_s(0.5) is None
    for milliseconds in range(1, 1001):
        latencies.add(milliseconds / 1000)
    assert (latencies.quantile_s(0.5), latencies.quantile_s(0.99)) == pytest.approx((0.5, 0.99), rel=0.012)


RADIO = {"radio.device": "pluto:ip:127.0.0.1:1", "radio.frequency_hz": 2.4e9, "radio.tx.gain_db": -40}


def test_the_go_ahead_is_asked_for_all_that_a_sweep_would_send():
    scenario = load_scenario("awgn", RADIO | {"sweep.radio.tx.gain_db": [-40, -5]})
    with pytest.raises(GoAheadNeeded, match="2400 MHz with a gain of -40 to -5 dB"):
        admit(scenario, transmit=False)


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"radio.tx.device": "file:out.sigmf-meta"}, "both ends"),
        (RADIO | {"radio.tx.gain_db": None}, "stated gain"),
        (RADIO | {"radio.rx.device": "file:in.sigmf-meta"}, "cannot hear"),
        ({"radio.node": "127.0.0.1:5601"}, "both name the node"),
        ({"radio.tx.node": "192.0.2.1:5601"}, "gocdm keys"),
    ],
)
def test_a_link_that_cannot_work_is_refused_before_it_starts(keys, advice):
    with pytest.raises(InputError, match=advice):
        admit(load_scenario("awgn", keys), transmit=True)
