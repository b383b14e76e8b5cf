"""A plot must not misplace a figure."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.link.telemetry import Spectrum
from tui.plots.axis import Axis, decades
from tui.plots.papr import exceedance
from tui.plots.spectrum import density_db

linear = st.builds(lambda low, span: Axis("", low, low + span), st.floats(-300, 300), st.floats(0.01, 1000))
logarithmic = st.lists(st.floats(-12, 0), min_size=1).map(lambda logs: decades("", logs))


@settings(derandomize=True, deadline=None, max_examples=300)
@given(linear | logarithmic, st.integers(2, 90))
def test_an_upright_axis_holds_its_range_and_wastes_rows_only_to_centre_its_ticks(axis, rows):
    laid = axis.upright(rows)
    assert laid.low <= axis.low + 1e-6 and laid.high >= axis.high - 1e-6
    ticks = np.array(laid.get_ticks(laid.low, laid.high))
    assert len(ticks) >= (2 if rows > 6 else 1)
    per_row = (laid.high - laid.low) / rows
    fill = (axis.high - axis.low) / per_row / (rows - 1)
    assert fill >= 0.7 - 1e-6
    assert fill == pytest.approx(1) or (ticks - laid.low) / per_row % 1 == pytest.approx(0.5, abs=1e-3)


def test_the_papr_curve_is_the_share_of_blocks_at_or_above_each_level():
    levels_db, logs = exceedance([0, 90, 0, 9, 1, 0, 0])
    assert levels_db == pytest.approx([0, 0.1, 0.2, 0.3, 0.4])
    assert 10**logs == pytest.approx([1, 1, 0.1, 0.1, 0.01])


@pytest.mark.parametrize("columns", [16, 256, 512])
def test_the_spectrum_integrates_to_the_input_level_at_any_width(columns):
    power = np.random.default_rng(1).exponential(0.01, 256)
    spectrum = Spectrum(1, 2e6, (10 * np.log10(power)).tolist(), 10 * np.log10(power.mean()), 0.0)
    assert np.sum(10 ** (density_db(spectrum, columns) / 10) * 2e6 / columns) == pytest.approx(power.mean())
