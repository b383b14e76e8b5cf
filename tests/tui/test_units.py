import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.runlog.records import Counts
from testbed.scenario import KEYS
from tui import units
from tui.widgets.field import typed


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [(1.5549e6, "b/s", "1.55 Mb/s"), (999_700, "b/s", "1 Mb/s"), (-750, "Hz", "-750 Hz"), (3e-6, "s", "3 µs")],
)
def test_a_quantity_takes_the_prefix_of_its_rounded_value(value, unit, text):
    assert units.quantity(value, unit) == text


def test_no_errors_read_as_a_bound_and_no_bits_as_unknown():
    assert units.ber(Counts(bits=1000, bit_errors=10, ber=0.009996, ber_ci95=(0.005, 0.02))) == "1.00e-2"
    assert units.ber(Counts(bits=1000, ber=0.0, ber_ci95=(0.0, 0.003))) == "<3.0e-3"
    assert units.ber(Counts()) == units.interval(Counts()) == units.UNKNOWN


def test_a_night_of_frames_fits_its_readout():
    assert [units.count(frames) for frames in (999_999, 4_061_234, 4_000_000_000)] == ["999,999", "4.061 M", "4 G"]
    assert units.clock(11 * 3600 + 65.9) == "11:01:05"


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 10**11))
def test_a_frequency_in_a_field_reads_back_to_the_hertz(hertz):
    assert KEYS["radio.frequency_hz"].read(typed("radio.frequency_hz", float(hertz))) == hertz
