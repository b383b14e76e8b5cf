from tests.tui.fixed import FRAME_BITS, counts, running, session_after


def at(step, own, total, **changes):
    return running(step, counts=counts(*own), totals=counts(*total), **changes)


def samples(*snapshots):
    history = session_after(snapshots).state().history
    return [(sample.config, sample.bits // FRAME_BITS, sample.bit_errors) for sample in history.ber]


def test_ber_over_time_is_that_of_each_period_alone():
    snapshots = at(1, (10, 5), (10, 5)), at(2, (30, 105), (30, 105)), at(3, (40, 105), (40, 105))
    assert samples(*snapshots) == [(0, 20, 100), (0, 10, 0)]


def test_no_period_spans_a_change():
    before, across = at(1, (10, 5), (10, 5)), at(2, (15, 900), (30, 910), config=1)
    assert samples(before, across, at(3, (25, 1500), (40, 1510), config=1)) == [(1, 15, 900), (1, 10, 600)]


def test_no_period_spans_a_reset_by_another_client():
    before, across = at(1, (10, 500), (10, 500)), at(2, (15, 3), (30, 600))
    assert samples(before, across, at(3, (25, 10), (40, 607))) == [(0, 10, 7)]


def test_a_change_forgets_the_frames_and_a_new_run_forgets_everything():
    history = session_after([running(1), running(2), running(3, config=1)]).state().history
    assert [frame.frame for frame in history.frames] == [running(3).view.frame]
    assert len(history.spectra) == 3
    history = session_after([running(1), running(2), running(3, run=2)]).state().history
    assert (len(history.spectra), len(history.ber)) == (1, 0)
