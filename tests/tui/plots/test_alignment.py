import numpy as np
import pytest
from msgspec.structs import replace

from testbed.scenario import PathSpec
from tests.tui.fixed import running
from tui.plots.alignment import overlay

TRUE = [PathSpec(-20, 0, 0, 100), PathSpec(0, 0, 2, 500), PathSpec(-3, 0, 7, -300)]


def delays(estimates, true=TRUE):
    paths = [PathSpec(gain_db, 0, delay_s, 0) for gain_db, delay_s in estimates]
    laid = overlay(replace(running().view, paths=paths, true_paths=true), centre_doppler=False)
    return np.array([spot.delay_s for spot in laid.found])


def test_an_early_estimate_of_noise_does_not_shift_the_others():
    assert delays([(-35, 0), (0, 12), (-3, 17)]) == pytest.approx([2, 7])
    assert delays([(-35, 0), (0, 12), (-3, 17)], true=[]) == pytest.approx([0, 5])


def test_a_first_path_too_weak_to_find_does_not_shift_the_others():
    assert delays([(0, 0), (-3, 5)]) == pytest.approx([2, 7])


def test_a_wrong_spacing_still_shows():
    assert delays([(0, 0), (-3, 6)]) == pytest.approx([2, 8])
