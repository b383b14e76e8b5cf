import pytest

from testbed.errors import InputError
from testbed.experiment import Sweep, check_resumable, judge
from testbed.runlog.records import Counts, FrameRow
from testbed.scenario import load_scenario


def scenario(*overrides):
    return load_scenario("eva", ["sweep.channel.ebn0_db=6,10", "run.frames=10", "sweep.min_frames=3", *overrides])


def frame(config, errors):
    """A frame of 1000 bits, or a missed one for None."""
    return FrameRow(0, 0.0, config) if errors is None else FrameRow(0, 0.0, config, "received", 1000, errors)


def feed(sweep, config, errors):
    sweep.begin(config)
    return [sweep.count(frame(config, count)) for count in errors]


def test_the_last_axis_varies_fastest_and_joined_keys_vary_together():
    sweep = Sweep(scenario("sweep.waveform.m, waveform.n=[[4, 64], [16, 16]]", "run.frames=1"))
    seen = []
    while sweep.point:
        keys = sweep.point.scenario
        seen.append((keys.channel.ebn0_db, keys.waveform.m, keys.waveform.n))
        feed(sweep, len(seen), [0])
    assert seen == [(6, 4, 64), (6, 16, 16), (10, 4, 64), (10, 16, 16)]
    assert sweep.finished and sweep.fraction == 1


@pytest.mark.parametrize(
    ("rule", "errors", "frames", "reason"),
    [
        ("sweep.bit_errors=100", [30] * 9, 4, "bit_errors"),
        ("sweep.bit_errors=100", [400, None, 0, 0, 0], 4, "bit_errors"),  # one burst does not end it
        ("sweep.frame_errors=2", [0, 1, None, 0, 9, 9], 5, "frame_errors"),
        ("sweep.bit_errors=100", [None] * 12, 10, "frames"),
    ],
)
def test_a_point_stops_on_its_first_limit_and_says_which(rule, errors, frames, reason):
    sweep = Sweep(scenario(rule))
    rows = feed(sweep, 0, errors)
    first, second = sweep.results
    assert (first.counts.frames_sent, first.stopped_by) == (frames, reason)
    assert [row.point for row in rows] == [0] * frames + [None] * (len(errors) - frames)
    assert (second.counts, second.stopped_by) == (Counts(), None)


def test_a_time_limit_is_air_time():
    sweep = Sweep(load_scenario("uwa", ["sweep.seed=1,2", "run.duration_s=6.3"]))  # a frame lasts 2.1 s
    feed(sweep, 0, [0] * 5)
    assert (sweep.results[0].counts.frames_sent, sweep.results[0].stopped_by) == (3, "duration_s")


def test_frames_sent_before_the_change_never_count():
    sweep = Sweep(scenario())
    feed(sweep, 0, [500] * 10)
    sweep.begin(1)
    assert sweep.count(frame(0, 500)).point is None
    sweep.count(frame(1, 2))
    assert (sweep.results[1].counts.bits, sweep.results[1].counts.bit_errors) == (1000, 2)


@pytest.mark.parametrize("cut", [0, 4, 10, 13, 20])
def test_a_resumed_sweep_ends_with_the_counts_of_an_unbroken_one(cut):
    errors = [None if number == 2 else number for number in range(20)]
    whole = Sweep(scenario())
    rows = feed(whole, 0, errors[:10]) + feed(whole, 1, errors[10:])
    resumed = Sweep(scenario(), earlier=[frame(0, 999), *rows[:cut]])
    for number in range(cut, 20):
        feed(resumed, 7, [errors[number]])
    assert resumed.finished and resumed.results == whole.results


def test_only_the_same_measurement_can_be_resumed():
    check_resumable(scenario(), scenario("receiver.workers=2", "expect.ber_below=0.1"))
    with pytest.raises(InputError, match=r"that run had receiver\.detector = mp"):
        check_resumable(scenario(), scenario("receiver.detector=ep"))
    with pytest.raises(InputError, match="other values"):
        check_resumable(scenario(), scenario("sweep.channel.ebn0_db=6,11"))
    with pytest.raises(InputError, match="only a sweep"):
        check_resumable(load_scenario("eva"), load_scenario("eva"))


@pytest.mark.parametrize(
    ("key", "met", "failed"),
    [
        ("ber_below", 0.0011, 0.001),
        ("raw_ber_below", 0.11, 0.1),
        ("codeword_error_rate_below", "6 %", "1/20"),
        ("goodput_above_bps", "0.49 Mb/s", "500 kb/s"),
        ("frame_error_rate_below", 0.31, 0.3),
        ("missed_fraction_below", 0.21, 0.2),
        ("frames_missed_below", 3, 2),
        ("frames_received_above", 7, 8),
        ("dropped_samples_below", 51, 50),
    ],
)
def test_expectations_are_strict(key, met, failed):
    rates = {"ber": 0.001, "raw_ber": 0.1, "codeword_error_rate": 0.05, "goodput_bps": 5e5}
    counts = Counts(frames_sent=10, frames_received=8, frames_missed=2, frame_errors=1, **rates)
    verdicts = [judge(load_scenario("eva", {f"expect.{key}": limit}), counts, 50) for limit in (met, failed)]
    assert [verdict.passed for (verdict,) in verdicts] == [True, False]


def test_no_frames_is_not_a_low_ber():
    (verdict,) = judge(load_scenario("eva", ["expect.ber_below=0.1"]), Counts(frames_sent=5, frames_missed=5), 0)
    assert not verdict.passed and "nothing was measured" in verdict.message


@pytest.mark.parametrize(
    ("key", "counted", "cause"),
    [
        ("ber_below", {"codewords": 4, "codeword_error_rate": 0.0}, "carry a payload"),
        ("raw_ber_below", {"codewords": 4, "codeword_error_rate": 0.0}, "carry a payload"),
        ("codeword_error_rate_below", {"bits": 1000, "ber": 0.0}, "no codewords"),
    ],
)
def test_a_null_figure_fails_with_its_cause(key, counted, cause):
    counts = Counts(frames_sent=1, frames_received=1, **counted)
    (verdict,) = judge(load_scenario("eva", {f"expect.{key}": 0.1}), counts, 0)
    assert not verdict.passed and cause in verdict.message


def test_skipped_frames_are_neither_missed_nor_good():
    limits = {"expect.frame_error_rate_below": 1, "expect.missed_fraction_below": 1, "expect.frames_missed_below": 9}
    counts = Counts(frames_sent=10, frames_received=3, frames_missed=1, frames_skipped=6, frame_errors=1)
    assert [verdict.measured for verdict in judge(load_scenario("eva", limits), counts, 0)] == [0.5, 0.1, 1]


def test_a_point_stops_on_codeword_errors_even_when_no_bit_is_known():
    sweep = Sweep(scenario("sweep.codeword_errors=5"))
    sweep.begin(0)
    sweep.count(FrameRow(0, 0.0, 0, "skipped"))
    for errors in (6, 0, 1, 1):
        sweep.count(FrameRow(0, 0.0, 0, "received", codewords=8, codeword_errors=errors))
    first = sweep.results[0]
    assert (first.stopped_by, first.counts.frames_sent, first.counts.codeword_errors) == ("codeword_errors", 4, 7)


def test_every_point_must_be_measured_and_meet_the_expectation():
    expecting = scenario("expect.ber_below=0.01")
    sweep = Sweep(expecting)
    feed(sweep, 0, [0] * 10)
    assert [verdict.passed for verdict in judge(expecting, Counts(ber=0), 0, sweep)] == [True, False]
    feed(sweep, 1, [15] * 10)
    _, second = judge(expecting, Counts(ber=0.0075), 0, sweep)
    assert not second.passed and "channel.ebn0_db = 10" in second.message
